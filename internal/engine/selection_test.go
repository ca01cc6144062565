package engine

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

func TestASelectionGrowsAfterItWasComplete(t *testing.T) {
	s := newSample(t, 4, false)
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(s.content))
	}))
	t.Cleanup(web.Close)
	for name, spec := range map[string]Spec{
		"from a seed":     {Seed: true, Peers: addressOf(s.seed(t))},
		"from a web seed": {Seed: true, WebSeeds: []string{web.URL + "/f"}},
	} {
		t.Run(name, func(t *testing.T) {
			m := s.empty(0, 1, 2, 3)
			torrent := s.start(t, m, spec)
			receive(t, "the empty selection", torrent.Complete())
			for round, want := range [][]int{{0}, {0, 1, 2, 3}} {
				before := torrent.Complete()
				torrent.Select(want, nil)
				if got := torrent.QuickStatus(); got.Wanted != int64(len(want))*testPiece || got.Skipped != got.Size-got.Wanted || torrent.Complete() == before {
					t.Fatalf("round %d: %+v", round, got)
				}
				receive(t, "the larger selection", torrent.Complete())
			}
			if !bytes.Equal(m.content, s.content) {
				t.Error("the content differs")
			}
		})
	}
}

func TestSelectionsBeforeTheLoadTakeEffectInOrder(t *testing.T) {
	s, opened := newSample(t, 4, false), make(chan struct{})
	torrent := s.start(t, nil, Spec{Open: func(context.Context, *metainfo.Info) (Storage, error) {
		<-opened
		return s.empty(0, 1, 2, 3), nil
	}})
	torrent.Select([]int{0, 1, 2}, nil)
	torrent.Select(nil, []int{1, 2})
	torrent.Select([]int{2}, nil)
	close(opened)
	eventually(t, "it is loaded", func() bool { return torrent.QuickStatus().Loaded })
	if got := torrent.QuickStatus(); got.Missing() != 2*testPiece || got.Complete {
		t.Errorf("%+v", got)
	}
}

func TestOnlyAReadOfASkippedPieceFails(t *testing.T) {
	s := newSample(t, 2, false)
	torrent := s.start(t, s.empty(), Spec{Seed: true})
	var results [2]chan error
	for piece := range results {
		results[piece] = make(chan error, 1)
		cursor := torrent.NewCursor()
		defer cursor.Close()
		go func() {
			_, err := cursor.ReadAt(t.Context(), make([]byte, 1), int64(piece)*testPiece, s.info.Length)
			results[piece] <- err
		}()
	}
	eventually(t, "it is loaded", func() bool { return torrent.QuickStatus().Loaded })
	torrent.Select(nil, []int{1})
	if err := receive(t, "the read of the skipped piece", results[1]); !errors.Is(err, ErrSkipped) {
		t.Errorf("the read of the skipped piece: %v", err)
	}
	s.start(t, s.whole(), Spec{Seed: true, Peers: addressOf(torrent)})
	if err := receive(t, "the other read", results[0]); err != nil {
		t.Errorf("the other read: %v", err)
	}
}

func TestChangedFollowsEachNewPhase(t *testing.T) {
	s, changed := newSample(t, 2, false), make(chan struct{}, 100)
	torrent := s.start(t, s.empty(), Spec{Hash: s.info.Hash, Seed: true, Peers: addressOf(s.seed(t)), Changed: func() { changed <- struct{}{} }})
	for !torrent.QuickStatus().Complete {
		receive(t, "a change", changed)
	}
	torrent.Stop()
	s = newSample(t, 2, false)
	changed = make(chan struct{}, 100)
	torrent = s.start(t, s.empty(), Spec{Seed: true, Changed: func() { changed <- struct{}{} }})
	receive(t, "the load", changed)
	var calls []int
	for _, skip := range [][]int{{0}, {1}, {1}} {
		torrent.Select(nil, skip)
		calls = append(calls, len(changed))
	}
	if !slices.Equal(calls, []int{0, 1, 1}) {
		t.Errorf("the calls after each Select came to %v", calls)
	}
}

func TestAPeerOfOursIsToldWhatWeSkip(t *testing.T) {
	s := newSample(t, 70, false)
	torrent := s.start(t, s.empty(1, 69), Spec{})
	eventually(t, "it is loaded", func() bool { return torrent.QuickStatus().Loaded })
	sock := callAs(t, torrent, peer.Hello{Hither: 1}, peer.Extend(hitherExtension, peer.Note{Type: peer.Greeting, On: true}.Encode()))
	nextSkips := func() []int {
		for {
			var length uint32
			if err := binary.Read(sock, binary.BigEndian, &length); err != nil {
				t.Fatal(err)
			}
			body := make([]byte, length)
			if _, err := io.ReadFull(sock, body); err != nil {
				t.Fatal(err)
			}
			if note, ok := bytes.CutPrefix(body, []byte{byte(peer.Extended), 1, 7, 0, 0, 0, 0, 0}); ok {
				return slices.Collect(bitset.Set(peer.UnpackBitfield(note)).All())
			}
		}
	}
	if got := nextSkips(); !slices.Equal(got, []int{1, 69}) {
		t.Errorf("at first it skips %v", got)
	}
	torrent.Select([]int{69}, []int{2})
	if got := nextSkips(); !slices.Equal(got, []int{1, 2}) {
		t.Errorf("after the change it skips %v", got)
	}
}
