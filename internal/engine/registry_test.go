package engine

import (
	"strings"
	"testing"

	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

func TestALinkMustMatchInBothHashes(t *testing.T) {
	info := createInfo(t, metainfo.Hybrid, 1)
	for _, spec := range []Spec{{Hash: info.Hash}, {Hash: info.HashV2.Short()}, {Hash: info.Hash, HashV2: info.HashV2}} {
		if _, err := spec.parseInfo(info.Raw); err != nil {
			t.Errorf("%v: %v", spec.Hash, err)
		}
	}
	if _, err := (&Spec{Hash: info.Hash, HashV2: metainfo.HashV2{1}}).parseInfo(info.Raw); err == nil {
		t.Error("another torrent's v2 hash passed")
	}
}

func TestAnInfoHashBelongsToOneTorrent(t *testing.T) {
	var r registry
	v1, v2, first, second := metainfo.Hash{1}, metainfo.HashV2{2}, new(Torrent), new(Torrent)
	if r.register(first, infoHashesOf(v1, metainfo.HashV2{})) != nil || r.register(second, infoHashesOf(metainfo.Hash{}, v2)) != nil {
		t.Fatal("two links were taken for one")
	}
	if err := r.register(second, infoHashesOf(v1, v2)); err == nil || !strings.Contains(err.Error(), "running already") || r.find(v1) != first {
		t.Errorf("an info-hash was taken over: %v", err)
	}
	if _, err := r.Reply(peer.Handshake{InfoHash: v1}, v2.Short()); err == nil {
		t.Error("a caller that encrypts for one torrent got another")
	}
	r.remove(second)
	if err := r.register(first, infoHashesOf(v1, v2)); err != nil {
		t.Fatal(err)
	}
	if key, _ := r.Tagged(mse.TagOf(v2.Short())); r.find(key) != first || len(r.tags) != 2 {
		t.Errorf("the tags are %v", r.tags)
	}
	if ours, err := r.Reply(peer.Handshake{InfoHash: v1, V2: true}, v1); err != nil || ours.InfoHash != v2.Short() {
		t.Errorf("a caller that speaks v2 is answered with %s, %v", ours.InfoHash, err)
	}
}
