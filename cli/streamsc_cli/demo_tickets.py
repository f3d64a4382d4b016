"""The demo's support tickets, which are made up of phrases."""

import datetime
import random
from typing import Any

# For each topic: its weight, and a choice of phrases for each place in the sentence.
_TOPICS = {
    "refunds": (
        5,
        "I was charged twice|My card was billed again|The invoice is too high|A payment was taken",
        "for my subscription|after I cancelled the plan|on this month's bill|for an old invoice",
        "and I want a refund|so please refund the charge|and I need my money back",
    ),
    "sign-in": (
        4,
        "I cannot log in|My account is locked|My password is rejected|The login page refuses me",
        "after a password reset|with my username|despite the right password|on my account",
        "and the reset link has expired|and no login code arrives|so please unlock the account",
    ),
    "delivery": (
        4,
        "My parcel has not arrived|The delivery is late|The courier lost my parcel",
        "although tracking says delivered|since it was shipped|on the way to my address",
        "so where is the package|and tracking shows nothing|so please ask the courier",
    ),
    "crashes": (
        3,
        "The app crashes|The screen freezes|The app goes blank|An error closes the app",
        "since the latest update|in the new version|whenever the app starts",
        "even after a reinstall|and a restart does not fix the crash|with the same error",
    ),
    "sizes": (
        1,
        "The jacket is too small|The shoes do not fit|The shirt is too large",
        "in the size I chose|despite the size chart|and feels tight",
        "so can I exchange it|and I want to swap the size|so send a return label for an exchange",
    ),
    "vouchers": (
        2,
        "My voucher is invalid|The discount coupon fails|The promo voucher is not applied",
        "at the checkout|in the basket|during the spring sale",
        "so the discount is missing|though the coupon is valid|and the promotion is ignored",
    ),
}
_OPENINGS = "", "", "Hello, ", "Hi team, ", "Help! ", "Good morning. "
_CLOSINGS = ".", ".", ". Thanks.", ". This is urgent.", ". Any news?", ". Kind regards."
DAYS, EACH_DAY = 60, 100
#: One topic begins on this day, and another triples on that.
NEW, GROWING = ("vouchers", 40), ("sizes", 50)


def tickets() -> dict[str, list[Any]]:
    """The columns, in the order of time."""
    rng, start, rows = random.Random(0), datetime.datetime(2026, 3, 1), []
    for number in range(DAYS * EACH_DAY):
        day, weights = number / EACH_DAY, {name: entry[0] for name, entry in _TOPICS.items()}
        weights[NEW[0]] *= day >= NEW[1]
        weights[GROWING[0]] *= 3 if day >= GROWING[1] else 1
        [topic] = rng.choices(list(weights), list(weights.values()))
        first, *others = (rng.choice(phrases.split("|")) for phrases in _TOPICS[topic][1:])
        sentence = " ".join([first, *(phrase for phrase in others if rng.random() < 0.85)])
        rows.append(
            {
                "ticket_id": number + 1,
                "time": f"{start + datetime.timedelta(day):%Y-%m-%d %H:%M}",
                "channel": rng.choice(["mail", "chat", "phone"]),
                "message": rng.choice(_OPENINGS) + sentence + rng.choice(_CLOSINGS),
                "label": topic,
            }
        )
    return {name: [row[name] for row in rows] for name in rows[0]}
