FROM python:3.12-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY streamproc /source/streamproc
# Numba's cache notes each source file's time. A pushed image keeps only whole seconds of that.
RUN python -m venv /opt/streamproc \
 && /opt/streamproc/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source \
 && find /opt/streamproc/lib -path '*/site-packages/streamproc/*.py' -exec touch -d 2026-01-01 {} + \
 && python -m compileall -q /opt/streamproc/lib/python3.12/site-packages/streamproc

FROM python:3.12-slim
COPY --from=build /opt/streamproc /opt/streamproc
# The loop is compiled for any processor of this kind, since the image may run on another.
ENV PATH=/opt/streamproc/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamproc \
    NUMBA_CPU_NAME=generic \
    STREAMPROC_HOST=0.0.0.0 \
    STREAMPROC_PORT=8470
RUN useradd --uid 10001 --no-log-init streamproc \
 && install -d -o streamproc /var/cache/streamproc /data
USER 10001
RUN ["python", "-c", "from streamproc.engine.warm_up import compile_loop; compile_loop()"]
EXPOSE 8470
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["python", "-c", "import http.client as h, os, sys; c = h.HTTPConnection('127.0.0.1', int(os.environ['STREAMPROC_PORT'])); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["streamproc"]
CMD ["--help"]
