from contextlib import asynccontextmanager


@asynccontextmanager
async def closing(connector):
    """Close a connector on the way out, whatever happens."""
    try:
        yield connector
    finally:
        await connector.close()
