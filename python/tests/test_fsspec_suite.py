"""fsspec's own tests of a filesystem."""

import pytest

abstract = pytest.importorskip("fsspec.tests.abstract", reason="needs fsspec 2025 or later")
if not hasattr(abstract, "AbstractOpenTests"):
    pytest.skip("needs fsspec 2025 or later", allow_module_level=True)


class Fixtures(abstract.AbstractFixtures):
    @pytest.fixture
    def fs(self, tmp_path_factory):
        import fsspec

        return fsspec.filesystem(
            "btreefs", fo=tmp_path_factory.mktemp("image") / "data.img", mode="x"
        )

    @pytest.fixture
    def fs_path(self):
        return "top"


class TestCopy(abstract.AbstractCopyTests, Fixtures):
    pass


class TestGet(abstract.AbstractGetTests, Fixtures):
    pass


class TestPut(abstract.AbstractPutTests, Fixtures):
    pass


class TestPipe(abstract.AbstractPipeTests, Fixtures):
    pass


class TestOpen(abstract.AbstractOpenTests, Fixtures):
    pass
