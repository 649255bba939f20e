import pytest

import featherdex


def model_names(db):
    return {model.name for model in db.status().models}


def test_a_store_is_used_only_if_given(tmp_path, monkeypatch):
    store = tmp_path / "store"
    store.mkdir()
    (tmp_path / "shared.toml").write_text(f'store = "{store.as_uri()}"')
    monkeypatch.setenv("FEATHERDEX_CONFIG", str(tmp_path / "shared.toml"))
    monkeypatch.setenv("FEATHERDEX_STORE", store.as_uri())
    monkeypatch.setenv("FEATHERDEX_READ_ONLY", "true")
    for name in ["STORE_CACHE", "OPEN_MEMORY", "CLOSE_SECONDS", "REFRESH_SECONDS", "GRACE_SECONDS"]:
        monkeypatch.setenv(f"FEATHERDEX_{name}", "would stop the start")
    monkeypatch.setenv("FEATHERDEX_MODELS__INHERITED__PATH", "none")
    with featherdex.open(tmp_path / "data") as db:
        db.create_collection("notes")
        assert "inherited" in model_names(db)
    assert (tmp_path / "data/collections/notes").is_dir()
    assert list(store.iterdir()) == []
    settings = {"store": store.as_uri(), "close_seconds": 60}
    with featherdex.open(tmp_path / "cache", settings=settings) as db:
        db.create_collection("notes")
    assert list(store.iterdir()) != []


@pytest.mark.parametrize("name", ["MyModel", "bge-1.5", "a/b", "a__b", "a_", "", "my_port"])
def test_a_model_name_that_would_change_is_refused(tmp_path, name):
    for settings in ({"models": {name: {"path": "none"}}}, {f"models.{name}.path": "none"}):
        with pytest.raises(featherdex.InvalidArgumentError, match=f"{name!r}.*settings file"):
            featherdex.open(tmp_path, settings=settings)


def test_model_names_arrive_intact(tmp_path):
    plain, others = {"e5-small_v2", "5", "portal"}, {"MyModel", "bge-1.5", "BAAI/bge-v1.5"}
    config = tmp_path / "featherdex.toml"
    config.write_text("".join(f'[models."{name}"]\npath = "none"\n' for name in others))
    settings = {"config": config, "models": {name: {"path": "none"} for name in plain}}
    with featherdex.open(tmp_path / "data", settings=settings) as db:
        assert model_names(db) >= plain | others
