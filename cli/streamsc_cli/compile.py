"""streamsc compile"""

from streamsc_cli import console


def run() -> None:
    """Compile all kernels now, as when an image is built, so that no later run waits for that."""
    from streamsc.jobs.compiling import compile_all

    with console.progress("Compiling"):
        compile_all()
    console.say("All kernels are compiled for this processor.")
