"""Fetch and seed one torrent with libtorrent, or run its DHT node, until killed."""

import argparse
import json
import sys
import time

import libtorrent as lt

# The pause is short compared with any download that is timed, and long enough to cost no CPU.
POLL_SECONDS = 0.05
INCONSISTENT_HASHES = 217  # "v1 and v2 hashes do not describe the same data"


def encryption(policy: lt.enc_policy, level: lt.enc_level) -> dict[str, int]:
    return {
        "in_enc_policy": int(policy),
        "out_enc_policy": int(policy),
        "allowed_enc_level": int(level),
    }


ENCRYPTION: dict[str, dict[str, int]] = {
    "allow": {},
    "require": encryption(lt.enc_policy.forced, lt.enc_level.rc4),
    "handshake": encryption(lt.enc_policy.forced, lt.enc_level.plaintext),
    "off": encryption(lt.enc_policy.disabled, lt.enc_level.both),
}


def endpoint(text: str) -> tuple[str, int]:
    """Split 10.0.0.1:6881 or [::1]:6881."""
    host, _, port = text.rpartition(":")
    return host.strip("[]"), int(port)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("listen", help="ADDR:PORT")
    parser.add_argument("source", help="a torrent file, a magnet link, or empty")
    parser.add_argument("folder", help="where the content is, or is fetched to")
    parser.add_argument("--peer", type=endpoint, action="append", default=[])
    parser.add_argument("--download-limit", type=int, default=-1, metavar="BYTES")
    parser.add_argument("--max-peers", type=int)
    parser.add_argument("--discovery", action="store_true")
    parser.add_argument("--dht", action="store_true")
    parser.add_argument("--dht-bootstrap", type=endpoint, action="append", default=[])
    parser.add_argument("--dht-unlimited", action="store_true")
    parser.add_argument("--high-performance", action="store_true")
    parser.add_argument("--encryption", choices=ENCRYPTION, default="allow")
    return parser.parse_args()


def settings(args: argparse.Namespace) -> dict[str, object]:
    preset = lt.high_performance_seed() if args.high_performance else {}
    unlimited = {"dht_upload_rate_limit": 1 << 29, "dht_block_ratelimit": 1 << 20}
    return {
        **preset,
        **ENCRYPTION[args.encryption],
        **(unlimited if args.dht_unlimited else {}),
        **({"connections_limit": args.max_peers} if args.max_peers else {}),
        # The lab's hosts share few subnets.
        "dht_restrict_routing_ips": False,
        "dht_restrict_search_ips": False,
        "listen_interfaces": args.listen,
        "alert_mask": lt.alert_category.status | lt.alert_category.error,
        "enable_lsd": args.discovery,
        "enable_dht": args.dht,
        "dht_bootstrap_nodes": "",
        "enable_natpmp": False,
        "enable_upnp": False,
        "enable_incoming_utp": False,
        "enable_outgoing_utp": False,
    }


def torrent(args: argparse.Namespace) -> lt.add_torrent_params:
    is_link = args.source.startswith("magnet:")
    params = (lt.parse_magnet_uri if is_link else lt.load_torrent_file)(args.source)
    params.save_path = args.folder
    params.peers += args.peer
    params.download_limit = args.download_limit
    # Start now, and not when the session's queue next comes round.
    params.flags &= ~lt.torrent_flags.paused & ~lt.torrent_flags.auto_managed
    return params


def main() -> None:
    args = parse_arguments()
    session = lt.session(settings(args))
    for node in args.dht_bootstrap:
        session.add_dht_node(node)
    if args.source:
        session.add_torrent(torrent(args))
    finished = False
    while True:
        time.sleep(POLL_SECONDS)
        for alert in session.pop_alerts():
            print(alert.message(), file=sys.stderr)
            if alert.what() == "torrent_finished":
                # libtorrent checks a piece in memory, so the last writes may still be pending.
                finished = True
                print(json.dumps({"event": "complete", "flushing": True}), flush=True)
                alert.handle.flush_cache()
            elif alert.what() == "torrent_error" and alert.error.value() == INCONSISTENT_HASHES:
                # libtorrent 2.0 now and then stops a sound hybrid that it began from a link, and
                # goes on after a check. One whose hashes do disagree stops again, and never ends.
                alert.handle.clear_error()
                alert.handle.force_recheck()
                alert.handle.resume()
            elif alert.what() == "cache_flushed" and finished:
                print(json.dumps({"event": "flushed"}), flush=True)


if __name__ == "__main__":
    main()
