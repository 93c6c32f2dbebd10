# The BIDS App. This file has not been built: see docs/pipelines.md.
FROM python:3.11-slim-bookworm AS build
COPY . /src
RUN python -m venv /opt/optdesign && /opt/optdesign/bin/pip install --no-cache-dir /src

FROM python:3.11-slim-bookworm
COPY --from=build /opt/optdesign /opt/optdesign
# niimath makes its program executable on first import, which only its owner can do.
RUN /opt/optdesign/bin/python -c "import niimath"
# Caches go to /tmp, so that the image runs under any --user, and read-only under Apptainer.
ENV PATH=/opt/optdesign/bin:$PATH \
    MPLCONFIGDIR=/tmp/optdesign-matplotlib \
    NUMBA_CACHE_DIR=/tmp/optdesign-numba \
    NIPYPE_NO_ET=1 \
    PYTHONNOUSERSITE=1 \
    LOGNAME=optdesign
WORKDIR /tmp
ENTRYPOINT ["optdesign-bids"]
