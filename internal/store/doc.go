// Package store keeps the files of some content on disk.
//
// A file lives in a hidden staging folder until all of its pieces are verified, and then
// takes its final name. A file that the store did not make is never written to. A skipped
// file stays staged, and holds only the bytes that share a piece with a wanted file.
//
// A file is "whole" when it stands verified under its final name. A piece is "committed"
// when it is verified and written. A "stamp" is the times of a file's last changes, a file's
// "neighbours" are the files that share a piece with it, and a "rival" is another torrent that
// has a file at the same path.
//
// [Open], [Remove], [Adopt] and [Inspect] each start with a survey of what the folder holds
// (survey.go). The first two then hash the pieces that a [Record] from an earlier run cannot
// vouch for (piececheck.go), and work out which files have been lost (losscheck.go).
//
// Open content is a [Files], which passes each call to one of its parts:
//
//	fileList       the files, their names and their places among the pieces
//	location       the download folder, the staging folders and the open descriptors
//	progress       which pieces are committed, and which files are wanted
//	fileAccess     opens a file under the name that it has now
//	checkedReader  reads, and hashes again what another program may have changed
//	stagedWriter   writes to unfinished files
//	finisher       gives files their final names, by way of the installer
//	monitor        finds whole files that have changed while nobody read them
//
// Locks are taken in this order: Files.using, finisher.completing, file.finishing, file.naming.
// The holder of progress.mu takes no other lock.
package store
