package main

import (
	"encoding/base64"
	"fmt"
	"net/http"
)

// slowRounds is the number of rounds for a call that works through a whole list.
const slowRounds = 5

// A call is one use of the API to measure. Its request function returns the request for each
// round.
type call struct {
	name    string
	request func(d *daemon, round int) (method, path, body string)
	isSlow  bool
}

// A target returns the path of a torrent.
type target func(d *daemon, round int) string

func seed(d *daemon, round int) string { return "/api/torrents/" + d.seeds[round%len(d.seeds)][:8] }

func queued(d *daemon, _ int) string { return "/api/torrents/" + d.links[len(d.links)/2] }

func big(d *daemon, _ int) string { return "/api/torrents/" + d.big }

func top(*daemon, int) string { return "" }

func get(name string, of target, path string) call {
	return call{name: name, request: func(d *daemon, round int) (string, string, string) { return http.MethodGet, of(d, round) + path, "" }}
}

// patch sends its bodies in turn, so that each round changes something.
func patch(name string, of target, path string, bodies ...string) call {
	return call{name: name, request: func(d *daemon, round int) (string, string, string) {
		return http.MethodPatch, of(d, round/len(bodies)) + path, bodies[round%len(bodies)]
	}}
}

func slow(c call) call {
	c.isSlow = true
	return c
}

var calls = []call{
	get("the summary", top, "/api/summary"),
	get("metrics", top, "/metrics"),
	get("health", top, "/healthz"),
	get("a page of 50 torrents", top, "/api/torrents?offset=20&limit=50"),
	get("one torrent", seed, ""),
	patch("pause or resume a seed", seed, "", `{"paused":true}`, `{"paused":false}`),
	patch("pause or resume a queued torrent", queued, "", `{"paused":true}`, `{"paused":false}`),
	patch("move in the queue", queued, "", `{"position":40}`, `{"position":90}`),
	patch("a torrent's limits and ratio", seed, "", `{"upload_limit":1000,"ratio_limit":2}`, `{"upload_limit":0,"ratio_limit":-1}`),
	patch("publish", seed, "", `{"publish":true}`, `{"publish":false}`),
	patch("the daemon's limits, prices and slots", top, "/api/settings", `{"upload_limit":1000,"price":1,"max_downloads":3}`, `{"upload_limit":0,"price":2,"max_downloads":4}`),
	{name: "add", request: func(d *daemon, _ int) (string, string, string) {
		return http.MethodPost, "/api/torrents", fmt.Sprintf(`{"torrent":%q}`, base64.StdEncoding.EncodeToString(d.newSeed()))
	}},
	{name: "remove, with its data", request: func(d *daemon, round int) (string, string, string) {
		return http.MethodDelete, "/api/torrents/" + d.seeds[len(d.seeds)-1-round] + "?delete_data=true", ""
	}},
	get("a page of 50 files", big, "/files?offset=500&limit=50"),
	get("read one file", big, "/files/700"),
	patch("one file's priority, by index", big, "/files", `{"priority":"high","indexes":[700]}`, `{"priority":"low","indexes":[700]}`),
	patch("skip or select one file, by path", big, "/files", `{"priority":"skip","patterns":["7/700"]}`, `{"priority":"normal","patterns":["7/700"]}`),
	patch("the big torrent's limit", big, "", `{"upload_limit":1000}`, `{"upload_limit":0}`),
	patch("pause the big torrent, and pause it again", big, "", `{"paused":true}`),
	get("read one file while it is paused", big, "/files/700"),
	slow(get("search the list for a name", top, "/api/torrents?q=seed-7&limit=50")),
	slow(get("list every torrent", top, "/api/torrents")),
	slow(get("list every file", big, "/files")),
}
