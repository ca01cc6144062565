# The .deb and the .rpm. Paths are from the top of the checkout, and packages.go sets
# the variables.
name: hither
version: ${VERSION}
release: 1
arch: ${ARCH}
section: net
priority: optional
maintainer: The Hither project <hither@example.invalid>
license: Apache-2.0
description: |-
  BitTorrent that brings content from the nearest peer
  Hither's hosts agree on who fetches each piece from outside their zone,
  campus or ISP, and get the rest from each other. It is a client, a daemon,
  a tracker, a shield for overloaded trackers and a server for ISPs.
recommends: [ca-certificates]
umask: 0o022

scripts:
  postinstall: release/scripts/postinstall
  preremove: release/scripts/preremove
  postremove: release/scripts/postremove

deb:
  compression: xz
rpm:
  compression: xz
  buildhost: localhost # The real name would make the package differ from host to host.

contents:
  - {src: "${BINARY}", dst: /usr/bin/hither, expand: true, file_info: {mode: 0o755}}
  - {dst: /etc/hither, type: dir}
  - {src: deploy/config.toml, dst: /etc/hither/config.toml, type: config|noreplace}

  - {src: deploy/systemd/sysusers.conf, dst: /usr/lib/sysusers.d/hither.conf}
  - {src: deploy/systemd/disabled.preset, dst: /usr/lib/systemd/system-preset/80-hither.preset}
  - {src: deploy/systemd/*.service, dst: /usr/lib/systemd/system/}
  - {src: deploy/systemd/sandbox.conf, dst: /usr/lib/systemd/system/hither-daemon.service.d/10-sandbox.conf}
  - {src: deploy/systemd/sandbox.conf, dst: /usr/lib/systemd/system/hither-tracker.service.d/10-sandbox.conf}
  - {src: deploy/systemd/sandbox.conf, dst: /usr/lib/systemd/system/hither-isp.service.d/10-sandbox.conf}
  - {src: deploy/systemd/sandbox.conf, dst: /usr/lib/systemd/system/hither-shield@.service.d/10-sandbox.conf}
  - {src: deploy/systemd/sandbox.conf, dst: /usr/lib/systemd/system/hither-retracker.service.d/10-sandbox.conf}

  - {src: "${STAGE}/*.1.gz", dst: /usr/share/man/man1/, expand: true}
  - {src: "${STAGE}/bash", dst: /usr/share/bash-completion/completions/hither, expand: true}
  - {src: "${STAGE}/fish", dst: /usr/share/fish/vendor_completions.d/hither.fish, expand: true}
  - {src: "${STAGE}/zsh", dst: /usr/share/zsh/vendor-completions/_hither, expand: true, packager: deb}
  - {src: "${STAGE}/zsh", dst: /usr/share/zsh/site-functions/_hither, expand: true, packager: rpm}

  - {src: "${LICENSES}", dst: /usr/share/doc/hither/copyright, expand: true, packager: deb}
  - {src: "${LICENSES}", dst: /usr/share/licenses/hither/LICENSES.txt, expand: true, packager: rpm, type: license}
