FROM python:3.12-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY streamproc /source/streamproc
RUN python -m venv /opt/streamproc \
 && /opt/streamproc/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/streamproc /opt/streamproc
ENV PATH=/opt/streamproc/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamproc
RUN useradd --uid 10001 --no-log-init streamproc \
 && install -d -o streamproc /var/cache/streamproc /data
USER 10001
EXPOSE 8470
ENTRYPOINT ["streamproc"]
CMD ["--help"]
