package backbone

import "slices"

// holders lists the peers that have each content whole, network by network.
type holders struct {
	networks int
	lists    [][]peerID // There is one list for each pair of content and network.
	total    []int32    // This is the number of holders of each content, in all networks.
}

func newHolders(contents, networks int) holders {
	return holders{networks, make([][]peerID, contents*networks), make([]int32, contents)}
}

// byNetwork returns the holders of a content in each network.
func (h *holders) byNetwork(c contentID) [][]peerID { return h.lists[int(c)*h.networks:][:h.networks] }

func (h *holders) add(c contentID, network int32, id peerID) {
	list := &h.byNetwork(c)[network]
	*list = append(*list, id)
	h.total[c]++
}

// addNewcomer adds the peer that has arrived last, and reports false if that is a holder already.
// Such a peer can only be at the end of the list, so there is no need to search.
func (h *holders) addNewcomer(c contentID, network int32, id peerID) bool {
	if list := h.byNetwork(c)[network]; len(list) > 0 && list[len(list)-1] == id {
		return false
	}
	h.add(c, network, id)
	return true
}

func (h *holders) remove(c contentID, network int32, id peerID) {
	list := &h.byNetwork(c)[network]
	if i := slices.Index(*list, id); i >= 0 {
		last := len(*list) - 1
		(*list)[i], *list = (*list)[last], (*list)[:last]
		h.total[c]--
	}
}

// nth returns the nth holder of a content outside the network except. With noNetwork for
// except, it counts the holders of all networks.
func (h *holders) nth(c contentID, n int, except int32) peerID {
	for network, list := range h.byNetwork(c) {
		if int32(network) == except {
			continue
		}
		if n < len(list) {
			return list[n]
		}
		n -= len(list)
	}
	panic("backbone: there are fewer holders than were counted")
}
