"""Record files survive a crash."""

import numpy as np
from hypothesis import given, strategies as st

from epifit.storage.records import RecordFile, read_records


@given(st.integers(0, 400), st.binary(max_size=20))
def test_a_record_file_cut_at_any_byte_keeps_its_whole_records(tmp_path_factory, size, rubbish):
    path = tmp_path_factory.mktemp("records") / "file"
    file = RecordFile(path)
    assert not list(file.recover())
    ends = [file.append({"n": n, "array": np.arange(n)}) for n in range(7)][1:]
    ends.append(path.stat().st_size)
    file.close()
    path.write_bytes(path.read_bytes()[:size] + rubbish * (size > 20))
    file = RecordFile(path)
    kept = [record["n"] for record, _ in file.recover()]
    file.append({"n": "new"})
    file.close()
    assert kept == list(range(len(kept))) and len(kept) >= sum(end <= size for end in ends)
    assert [record["n"] for record, _, _ in read_records(path)] == [*kept, "new"]
