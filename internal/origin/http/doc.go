// Package http reads from web servers.
//
// The mirror and hither pull make all their requests through a [Client], which calls only what its
// [Policy] allows. [Client.Origin] reads ranges of one file, at a registry, a model hub, an object
// store or any other server. [Client.Resolve] finds out which blob a plain URL holds.
//
// [New] returns a torrent's web seed. Piece hashes check its bytes, so it accepts looser answers.
package http
