"""Programs with the names of FSL's, for workflows that call them."""

import os

#: They stand in for FSL: each keeps its arguments, and makes the files that Nipype looks for.
PROGRAMS = {
    "feat_model": "touch $1.mat $1.png $1_cov.png; echo /NumContrasts 2 >$1.con",
    "film_gls": """
        printf '%s\\n' "$@" >"$FSLDIR/arguments"
        mkdir results && cd results
        touch dof logfile
        for name in res4d sigmasquareds threshac1 fstat1 zfstat1; do touch $name.nii.gz; done
        for n in $(seq 99); do
          for name in pe cope varcope zstat tstat; do : >$name$n.nii.gz; done
        done
    """,
}


def fsl_environment(home):
    """Write the programs to ``home``, and return the environment in which Nipype finds them."""
    (home / "etc").mkdir(parents=True)
    (home / "etc" / "fslversion").write_text("6.0.7\n")
    for name, text in PROGRAMS.items():
        (home / name).write_text(f"#!/bin/sh\n{text}\n")
        (home / name).chmod(0o755)
    settings = {"FSLDIR": home, "FSLOUTPUTTYPE": "NIFTI_GZ", "PATH": f"{home}:{os.environ['PATH']}"}
    return {**os.environ, **settings}
