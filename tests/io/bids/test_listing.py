import os
import time

from nipype_optdesign.io.bids import listing
from nipype_optdesign.io.bids.sidecars import read_metadata


def test_the_top_folder_is_listed_once_until_it_changes(tmp_path, monkeypatch):
    (tmp_path / "dataset_description.json").write_text("{}")
    images = [tmp_path / f"sub-{n}/func/sub-{n}_task-a_bold.nii.gz" for n in range(30)]
    for image in images:
        image.parent.mkdir(parents=True)
    listed, listdir, later = [], os.listdir, time.time() + 60
    monkeypatch.setattr(os, "listdir", lambda folder: listed.append(folder) or listdir(folder))
    monkeypatch.setattr(listing.time, "time", lambda: later)
    os.utime(tmp_path, (0, 0))
    assert not any(map(read_metadata, images)) and listed.count(tmp_path) == 1
    (tmp_path / "task-a_bold.json").write_text('{"RepetitionTime": 2}')
    assert read_metadata(images[0]) == {"RepetitionTime": 2}
