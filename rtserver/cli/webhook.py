"""`rtserver webhook`."""

from pathlib import Path
from typing import Annotated

import typer

from protocols.gnss.errors import InputError


def webhook(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG.toml", help="The configuration with the webhook.")
    ],
) -> None:
    """Send a test message to the webhook for alarms. The exit status is 1 if it is not taken."""
    import asyncio
    from collections import Counter

    from rtserver.config.load import load_config
    from rtserver.monitoring.webhook import Webhook

    settings = load_config(config)
    alarms = settings.alarms
    if not alarms.webhook:
        raise InputError(f"{config}: alarms.webhook is not set. Give the address there.")
    hook = Webhook(alarms.webhook, settings.caster.network, settings.ca_file, Counter(), alarms.format)
    asyncio.run(hook.send_test())
    if hook.problem:
        raise InputError(
            f"webhook: {hook.problem}. Check the address, and that alarms.format ({alarms.format}) suits it."
        )
    print(
        f"The webhook took a test message in the form {alarms.format}. See that it has arrived: "
        "Teams, for one, takes any form, but shows only its own."
    )
