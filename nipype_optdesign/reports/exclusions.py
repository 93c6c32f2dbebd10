"""Who was left out, in words."""

from collections.abc import Mapping


def exclusion_text(excluded: Mapping[str, float | None], limit: float | None) -> str:
    """Who was left out and why, for a note or the methods."""
    who = {f"sub-{subject.removeprefix('sub-')}": fd for subject, fd in sorted(excluded.items())}
    sentences = []
    if chosen := [name for name, fd in who.items() if fd is None]:
        sentences.append(f"Excluded by the analyst: {', '.join(chosen)}.")
    if moved := [f"{name} ({fd:.3g} mm)" for name, fd in who.items() if fd is not None]:
        sentences.append(
            f"Excluded for a mean framewise displacement above {limit:g} mm: {', '.join(moved)}."
        )
    return " ".join(sentences)
