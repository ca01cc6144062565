package diagnosis

import (
	"fmt"

	"hither/internal/base/descriptors"
)

func (r *Report) judgeHost(h Host) {
	if h.StateFault != nil {
		r.add(Problem, "state-unwritable", h.StateFault.Error(), "name a folder that this user can write with --state, or make room on its disk")
	}
	if need := descriptors.For(max(h.Busy, 1)*h.MaxPeers, h.Torrents); h.FileLimit < need {
		// Many torrents are seldom all at their limit of peers at once.
		r.add(problemIf(h.FileLimit.Peers() < h.MaxPeers), "file-limit",
			fmt.Sprintf("the process may open %d files, and with --max-peers %d it may need %d", h.FileLimit, h.MaxPeers, need),
			fmt.Sprintf("raise the limit with ulimit -n %d, or LimitNOFILE= in a systemd unit; or lower --max-peers", need))
	}
}
