package daemon

import (
	"cmp"
	"encoding/hex"

	"hither/internal/agent"
	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/locate"
)

var errPublishNeedsPublic = &Error{Invalid, "a member of a fleet publishes only what is public; give --public too"}

// Fleet describes the daemon's fleet.
func (d *Daemon) Fleet() model.Fleet {
	f := model.Fleet{On: d.client.Fleet() != nil, Members: []model.Member{}}
	if !f.On {
		return f
	}
	s, locator := d.client.Fleet().Status(), d.client.Locator()
	f.Links, f.Keys, f.Refused = s.Links, s.Keys, s.Refused
	if s.KeyError != nil {
		f.KeyError = s.KeyError.Error()
	}
	if s.JoinError != nil {
		f.JoinError = s.JoinError.Error()
	}
	for _, m := range s.Members {
		at, self := place.Location{Place: locator.Self()}, m.ID == s.Self.ID
		if !self {
			at = locator.Locate(locate.Peer{Addr: m.Addr.Addr(), Claim: m.Place, RTT: m.RoundTrip}, ally.Content{})
		}
		if m.Place.Known() && s.Self.Place.Known() && !self {
			at.Tier = s.Self.Place.TierOf(m.Place)
		}
		f.Members = append(f.Members, model.Member{
			Address: m.Addr.String(), Site: cmp.Or(m.Place, at.Place).String(), Tier: at.Tier.String(),
			ID: hex.EncodeToString(m.ID[:]), Self: self, Linked: m.Linked, RTT: agent.Milliseconds(m.RoundTrip),
		})
	}
	return f
}

// isPublic reports whether a member of a fleet shares the job's torrent with any peer.
func (j *job) isPublic() bool { return j.Public || j.Cached != nil }
