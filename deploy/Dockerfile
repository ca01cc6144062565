# From the top of a git clone: docker build -f deploy/Dockerfile -t hither .

FROM --platform=$BUILDPLATFORM docker.io/library/golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
# The copy includes .git, from which --version learns the commit.
COPY . .
ARG TARGETOS TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -ldflags=-s -o /hither ./cmd/hither && \
    mkdir -p /writable/state /writable/content /writable/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /hither /usr/bin/hither
COPY --from=build --chown=65532:65532 /writable /
USER 65532:65532
# The state folder is set by a variable, so that commands such as add and list find the daemon too.
ENV HITHER_STATE=/state
WORKDIR /content
VOLUME ["/state", "/content"]
EXPOSE 6881/tcp 6881/udp
ENTRYPOINT ["/usr/bin/hither"]
CMD ["daemon"]
