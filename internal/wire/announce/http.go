package announce

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"hither/internal/wire/bencode"
)

const (
	// maxTrackerID bounds the tracker's ID, which we must repeat in every later request.
	maxTrackerID = 256
	// maxHostName is the longest name in the DNS.
	maxHostName = 253
)

// URL returns the URL to GET for the announce. The tracker's own query, which often holds a passkey, comes first
// and is not encoded again.
func (r *Request) URL(tracker *url.URL) string {
	var q strings.Builder
	if own := strings.TrimRight(tracker.RawQuery, "&"); own != "" {
		q.WriteString(strings.ReplaceAll(own, " ", "%20") + "&")
	}
	fmt.Fprintf(&q, "info_hash=%s&peer_id=%s&port=%d&uploaded=%d&downloaded=%d&left=%d&compact=1&no_peer_id=1&numwant=%d&key=%08X",
		escape(string(r.InfoHash[:])), escape(string(r.PeerID[:])), r.Port, r.Uploaded, r.Downloaded, r.Left, r.NumWant, r.Key)
	if r.Event != None {
		q.WriteString("&event=" + eventNames[r.Event])
	}
	if r.TrackerID != "" {
		q.WriteString("&trackerid=" + escape(r.TrackerID))
	}
	u := *tracker
	u.RawQuery, u.Fragment = r.Hints.appendTo(q.String()), ""
	return u.String()
}

// escape percent-encodes s. It never writes a plus sign, because not every tracker reads that as a space.
func escape(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

// ParseHTTP reads the body of a tracker's reply. The error is a [*Refusal] if
// the tracker gave a failure reason. Peers that make no sense are left out.
func ParseHTTP(body []byte) (Response, error) {
	// Scripts often print a blank line or a byte order mark before the reply.
	body = bytes.TrimLeft(bytes.TrimPrefix(body, []byte("\ufeff")), " \t\r\n")
	switch {
	case len(body) == 0:
		return Response{}, errors.New("the reply is empty")
	case body[0] == '<':
		return Response{}, errors.New("the reply is a web page; the address may no longer be a tracker's")
	}
	dict, _, err := bencode.Parse(body)
	if err != nil {
		return Response{}, fmt.Errorf("the reply is not bencode: %w", err)
	}
	if !dict.IsDict() {
		return Response{}, errors.New("the reply is not a dictionary")
	}

	minInterval := duration(dict.Get("min interval"), time.Second)
	if failure := dict.Get("failure reason"); failure != nil {
		reason, _ := failure.Text()
		retryIn, never := parseRetry(dict.Get("retry in"))
		return Response{}, &Refusal{Reason: reason, RetryIn: max(minInterval, retryIn), Never: never}
	}
	r := Response{
		Interval:    duration(dict.Get("interval"), time.Second),
		MinInterval: minInterval,
		Seeders:     count(dict.Get("complete")),
		Leechers:    count(dict.Get("incomplete")),
	}
	r.Warning, _ = dict.Get("warning message").Text()
	if id, _ := dict.Get("tracker id").Text(); len(id) <= maxTrackerID {
		r.TrackerID = id
	}
	external, _ := dict.Get("external ip").Bytes()
	r.ExternalIP, _ = netip.AddrFromSlice(external)
	r.ExternalIP = r.ExternalIP.Unmap()
	r.addPeers(dict.Get("peers"), false)
	r.addPeers(dict.Get("peers6"), true)
	return r, nil
}

// parseRetry reads the minutes of BEP 31, whose own example writes them as a string.
func parseRetry(v bencode.Value) (retryIn time.Duration, never bool) {
	text, _ := v.Text()
	if minutes, err := strconv.ParseInt(text, 10, 64); err == nil {
		v = bencode.Int(minutes)
	}
	return duration(v, time.Minute), text == "never"
}

// addPeers reads a peer list in compact or dictionary form.
func (r *Response) addPeers(list bencode.Value, v6 bool) {
	compact, _ := list.Bytes()
	r.Peers = append(r.Peers, ParseCompact(compact, v6)...)
	for peer := range list.Items() {
		host, _ := peer.Get("ip").Text()
		port, _ := peer.Get("port").Int()
		if port < 1 || port > math.MaxUint16 {
			continue
		}
		if addr, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
			// The zone is dropped, because it would name one of the tracker's interfaces and not ours.
			r.Peers = AppendPeer(r.Peers, addr.WithZone(""), uint16(port))
		} else if host != "" && len(host) <= maxHostName && len(r.NamedPeers) < MaxPeers {
			r.NamedPeers = append(r.NamedPeers, NamedPeer{host, uint16(port)})
		}
	}
	r.Peers = r.Peers[:min(len(r.Peers), MaxPeers)]
}

// count reads a number, and clamps it to between zero and the largest that fits an int on every system.
func count(v bencode.Value) int {
	n, _ := v.Int()
	return int(min(max(n, 0), math.MaxInt32))
}

func duration(v bencode.Value, unit time.Duration) time.Duration {
	return min(time.Duration(count(v)), math.MaxInt64/unit) * unit
}
