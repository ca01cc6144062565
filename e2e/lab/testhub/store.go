package testhub

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A signature is the permission that a signed URL carries.
type signature struct {
	file *file
	// boundTo is the Range of the request that got the URL. If that had none, any range is allowed.
	boundTo string
	uses    int
}

// A body is a file that is about to be sent.
type body struct {
	data []byte
	cut  bool
}

func (h *Hub) sign(f *file, boundTo string) string {
	h.signatures = append(h.signatures, &signature{file: f, boundTo: boundTo})
	return fmt.Sprintf("%s/store/%s?Expires=1&Signature=%d", h.store, xetHash(f), len(h.signatures)-1)
}

func (h *Hub) checkSignature(w http.ResponseWriter, r *http.Request) *body {
	if r.Header.Get("Authorization") != "" {
		h.counts.Strays++
	}
	index, err := strconv.Atoi(r.URL.Query().Get("Signature"))
	if err != nil || index < 0 || index >= len(h.signatures) || r.Method != http.MethodGet {
		http.Error(w, "AccessDenied", http.StatusForbidden)
		return nil
	}
	s, asked := h.signatures[index], r.Header.Get("Range")
	s.uses++
	if s.boundTo != "" && s.boundTo != asked || h.faults.SignatureUses > 0 && s.uses > h.faults.SignatureUses {
		h.counts.Expired++
		http.Error(w, "Request has expired", http.StatusForbidden)
		return nil
	}
	w.Header().Set("ETag", strconv.Quote(xetHash(s.file)))
	b := &body{data: s.file.data, cut: use(&h.faults.CutBodies)}
	if (asked == "" || strings.HasPrefix(asked, "bytes=0-")) && use(&h.faults.WrongBodies) {
		b.data = slices.Clone(b.data)
		b.data[0]++
	}
	return b
}

func (h *Hub) send(w http.ResponseWriter, r *http.Request, b body) {
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(&meter{ResponseWriter: w, hub: h, cut: b.cut}, r, "", time.Time{}, bytes.NewReader(b.data))
}

// A meter counts the bytes of a body, and may cut it.
type meter struct {
	http.ResponseWriter
	hub  *Hub
	cut  bool
	sent int
}

func (m *meter) Write(p []byte) (int, error) {
	length, _ := strconv.Atoi(m.Header().Get("Content-Length")) // ServeContent has set it.
	if m.cut && m.sent >= length/2 {
		panic(http.ErrAbortHandler)
	}
	m.sent += len(p)
	m.hub.mu.Lock()
	m.hub.counts.Bytes += int64(len(p))
	m.hub.mu.Unlock()
	return m.ResponseWriter.Write(p)
}
