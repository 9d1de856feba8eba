import asyncio


async def until(condition, seconds=60, meanwhile=lambda: None):
    """The condition's first true value."""
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            meanwhile()
            await asyncio.sleep(0.005)
    return result
