package descriptors

import "testing"

func TestShares(t *testing.T) {
	for limit, want := range map[Limit][2]int{8: {4, 1}, 64: {20, 10}, 256: {116, 58}, 1024: {500, 250}} {
		if got := [2]int{limit.Sockets(), limit.Files()}; got != want {
			t.Errorf("a limit of %d gives %v sockets and files, want %v", limit, got, want)
		}
	}
}

func TestForIsTheLeastLimitWithRoom(t *testing.T) {
	for need, want := range map[[2]int]Limit{{160, 1}: 450, {2000, 1}: 4536, {160, 1000}: 4024} {
		if got := For(need[0], need[1]); got != want {
			t.Errorf("%v peers and torrents need %d, want %d", need, got, want)
		}
	}
}

func TestSharesOfHTTPServers(t *testing.T) {
	for limit, want := range map[Limit][3]int{8: {8, 8, 8}, 256: {14, 174, 87}, 1024: {62, 750, 375}} {
		if got := [3]int{limit.API(), limit.Clients(), limit.ProxiedClients()}; got != want {
			t.Errorf("a limit of %d gives %v connections to an API, a server and a proxy, want %v", limit, got, want)
		}
	}
}
