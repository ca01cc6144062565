// Hither is a BitTorrent system that brings content from the nearest peer.
package main

import (
	"os"

	"hither/internal/cli"
)

func main() { os.Exit(cli.Main()) }
