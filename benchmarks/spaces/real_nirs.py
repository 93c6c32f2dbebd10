"""One real fNIRS run: effects beside MNE-NIRS's GLM, and made-up events."""

import mne
import numpy as np
import pandas as pd
from mne.preprocessing import nirs
from mne_nirs.experimental_design import make_first_level_design_matrix
from mne_nirs.statistics import run_glm
from scipy import stats

from nipype_optdesign import first_level
from nipype_optdesign.io.spaces import open_recording
from nipype_optdesign.model.hrf import spm_hrf


def haemoglobin(path, rate=None):
    raw = nirs.beer_lambert_law(nirs.tddr(nirs.optical_density(mne.io.read_raw_snirf(path))))
    return raw.resample(rate) if rate else raw


def peer(raw, events, noise_model):
    """MNE-NIRS's effect and z for each condition, by channel, with our HRF and drift."""
    raw = raw.copy().set_annotations(mne.Annotations(*(events[key] for key in events)))
    design = make_first_level_design_matrix(
        raw, events.duration[0], "spm", "cosine", high_pass=1 / 128
    )
    fit = run_glm(raw, design, noise_model=noise_model)
    found = {}
    for condition in sorted(set(events.trial_type)):
        weights = 1.0 * (design.columns == condition)
        rows = [fit.data[name].Tcontrast(weights) for name in raw.ch_names]
        effect, t = np.array([[row.effect.item(), row.t.item()] for row in rows]).T
        z = np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), rows[0].df_den))
        found[condition] = pd.DataFrame({"effect": 1e6 * effect, "z": z}, raw.ch_names)
    return found


def ours(source, events, **options):
    result = first_level(source, events, **options)
    found = {}
    for condition in result.maps:
        maps = {stat: result.image(stat, condition) for stat in ("effect", "z")}
        if "detection" in result.maps[condition]:
            maps["detection"] = result.image("detection", condition)
        names = maps["z"].channel + " " + maps["z"].chromophore
        found[condition] = pd.DataFrame({k: m.value.to_numpy() for k, m in maps.items()}, names)
    return found


def agreement(path):
    raw = haemoglobin(path, 1)
    events = raw.annotations.to_data_frame(None).iloc[:, :3]
    events.columns = ["onset", "duration", "trial_type"]
    print("| Ours | MNE-NIRS | r of effects | Slope | r of z |\n| --- | --- | --- | --- | --- |")
    # Our HRF peaks at 1, and nilearn's, which MNE-NIRS uses, has an area of 1.
    area = spm_hrf().integral(np.array([32.0])).item()
    canonical = {"delay_range": (0, 0)}
    for options, model in [
        ({}, "auto"),
        ({}, "ar1"),
        (canonical, "auto"),
        ({**canonical, "noise_model": "ar1"}, "ar1"),
        ({**canonical, "noise_model": "ols"}, "ols"),
    ]:
        both = pd.concat(ours(path, None, **options)).join(
            pd.concat(peer(raw, events, model)), rsuffix="_peer"
        )
        r, slope = both.corr(), np.polyfit(both.effect_peer, area * both.effect, 1)[0]
        print(
            f"| {options or 'defaults'} | {model} | {r.effect.effect_peer:.3f} | {slope:.2f} "
            f"| {r.z.z_peer:.3f} |"
        )
    first, second = (pd.concat(peer(raw, events, model)) for model in ("ar1", "auto"))
    r, slope = first.corrwith(second), np.polyfit(second.effect, first.effect, 1)[0]
    print(f"| (MNE-NIRS, ar1) | auto | {r.effect:.3f} | {slope:.2f} | {r.z:.3f} |")


def made_up(rng, blocks, length):
    gaps, duration = ((25, 45), 15.0) if blocks else ((8, 20), 2.0)
    onset = np.cumsum(rng.uniform(*gaps, 60)) - rng.uniform(0, gaps[0])
    onset = onset[onset < length - 20]
    names = rng.permutation(np.resize(["A", "B"], len(onset)))
    return pd.DataFrame({"onset": onset, "duration": duration, "trial_type": names})


def false_positives(path, designs):
    recording, raw = open_recording(path, "The run"), haemoglobin(path, 0.6)
    print("| Made up | Test | Past 5% | Past z 3.1 |\n| --- | --- | --- | --- |")
    for blocks in (False, True):
        rng, found = np.random.default_rng(blocks), {}
        for _ in range(designs):
            events = made_up(rng, blocks, raw.times[-1])
            own = pd.concat(ours(recording, events))
            tests = {"Our z": own.z, "Our detection": own.detection}
            for model in ("ar1", "auto"):
                tests[f"MNE-NIRS, {model}"] = pd.concat(peer(raw, events, model)).z
            for name, z in tests.items():
                found.setdefault(name, []).append(abs(z.to_numpy()))
        for name, z in found.items():
            shares = np.mean(np.array(z) > 1.96, axis=1)
            print(
                f"| {'Blocks' if blocks else 'Events'} | {name} | {shares.mean():.1%} "
                f"± {stats.sem(shares):.1%} | {np.mean(np.array(z) > 3.1):.2%} |"
            )
