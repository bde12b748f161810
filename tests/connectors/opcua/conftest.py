import pytest

from support.opcua_server import Plc


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    plc = Plc(tmp_path_factory.mktemp("opcua"))
    for k in range(30):
        plc.runner.run(plc.add(f"n{k}", float(k)))
    yield plc
    plc.stop()
