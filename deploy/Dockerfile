# From the repository's root: docker build -f deploy/Dockerfile -t mcptt .
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=""
RUN CGO_ENABLED=0 go build -trimpath \
    -ldflags "-s -X github.com/mcptt-go/mcptt/internal/buildinfo.version=${VERSION}" \
    -o /mcptt ./cmd/mcptt

# Not scratch: the program loads the AMR-WB libraries through the C library's loader.
FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libopencore-amrwb0 libvo-amrwbenc0 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin mcptt \
    && install -d -o mcptt -g mcptt -m 0700 /var/lib/mcptt
COPY --from=build /mcptt /usr/local/bin/mcptt
USER 10001:10001
VOLUME /var/lib/mcptt
EXPOSE 8380
ENTRYPOINT ["mcptt"]
CMD ["run", "--config", "/etc/mcptt/mcptt.yaml"]
