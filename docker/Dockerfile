# From the top of the checkout:  docker build -f docker/Dockerfile -t pde-pareto .
# BASE must be Debian 13, whose packages are pinned below. Debian's own patch level is left
# open, because its archive keeps only the newest.
ARG BASE=debian:13-slim
FROM ${BASE}

# dolfinx compiles forms at run time, so the compiler stays. OSMesa draws without a display.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        'python3-dolfinx=1:0.9.0-*' \
        'python3-dolfinx-real=1:0.9.0-*' \
        'python3-slepc4py-real=3.22.2-*' \
        'openmpi-bin=5.0.7-*' \
        'python3-h5py=3.13.0-*' \
        'python3-numba=0.61.2+*' \
        'python3-numpy=1:2.2.4+*' \
        'python3-scipy=1.15.3-*' \
        ca-certificates gcc libosmesa6 procps python3-dev python3-venv tini \
    && rm -rf /var/lib/apt/lists/*

# pip adds what is missing, and leaves the numerical libraries above alone. This comes before the
# source, so that a change of source does not download them again.
WORKDIR /usr/src/pde-pareto
COPY constraints.txt pyproject.toml ./
RUN sed -i -E '/^(cffi|h5py|llvmlite|numba|numpy|pycparser|scipy)==/d' constraints.txt \
    && python3 -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
print(*project["dependencies"], sep="\n")' > requirements.txt \
    && python3 -m venv --system-site-packages /opt/pde-pareto \
    && /opt/pde-pareto/bin/pip install --no-cache-dir -c constraints.txt -r requirements.txt

COPY . .
# Numba's cache goes by the dates of the sources, of which an image keeps whole seconds only.
RUN /opt/pde-pareto/bin/pip install --no-cache-dir --no-deps --no-compile . \
    && rm -rf build ./*.egg-info \
    && package=$(echo /opt/pde-pareto/lib/python3*/site-packages/pde_pareto) \
    && find "$package" -name '*.py' -exec touch -d "@$(date +%s)" {} + \
    && python3 -m compileall -q "$package"

# Anyone may write to both folders, so that `docker run --user` works with any number.
RUN useradd --uid 1000 --home-dir /home/pareto --no-create-home pareto \
    && install --directory --owner pareto --mode 1777 /home/pareto /data

# The ranks of a container share one machine, so Open MPI needs no network.
ENV PATH=/opt/pde-pareto/bin:$PATH \
    HOME=/home/pareto \
    OMPI_MCA_pml=ob1 \
    OMPI_MCA_btl=self,sm \
    OMPI_MCA_smsc=^cma

USER pareto
WORKDIR /data

# A trial run leaves the compiled kernels in the image, for every user and container.
RUN PDE_PARETO_COMPILE_FIRST=1 pde-pareto demo --no-plots --out /tmp/trial && rm -r /tmp/trial \
    && chmod -R a+rwX /home/pareto

# Process 1 ignores a SIGTERM for which it has no handler, so tini takes that place.
ENTRYPOINT ["tini", "-s", "--", "python3", "/usr/src/pde-pareto/docker/entrypoint.py"]
CMD ["pde-pareto", "demo"]
