"""The mathematics: models, fitting, rules and evaluation. No I/O, clock or asyncio."""
