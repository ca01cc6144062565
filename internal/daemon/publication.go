package daemon

import (
	"cmp"
	"errors"
	"fmt"

	"hither/internal/core/cluster"
	"hither/internal/core/keyword"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/wire/metainfo"
)

// This file has the rules for publishing a torrent, so that searches find it.

// checkPublication returns why a torrent cannot be published like that, or nil. For a link with
// no metadata yet, info is nil. If such a torrent turns out to be private, the node does not
// publish it.
func checkPublication(p database.Publication, info *metainfo.Info) error {
	switch {
	case !p.Publish && len(p.Tags) > 0:
		return errors.New("only a published torrent has tags; publish it too")
	case !p.Publish || info == nil:
	case info.Private:
		return errors.New("a private torrent cannot be published, since its tracker alone may name its peers")
	case keyword.Check(info.Name) != nil:
		return fmt.Errorf("cannot publish the name %.80q: %w", info.Name, keyword.Check(info.Name))
	}
	return cluster.CheckTags(p.Tags)
}

// changedPublication returns was with those of publish and tags that are not nil. A torrent that
// is no longer published loses its tags.
func changedPublication(was database.Publication, publish *bool, tags *[]string) database.Publication {
	next := database.Publication{Publish: *cmp.Or(publish, &was.Publish), Tags: *cmp.Or(tags, &was.Tags)}
	if !next.Publish && tags == nil {
		next.Tags = nil
	}
	return next
}

// publicationOfSecondAdd returns what a second add changes, as arguments for changedPublication.
// It can publish a torrent and replace its tags, but it never withdraws either.
func publicationOfSecondAdd(request model.Add) (publish *bool, tags *[]string) {
	switch {
	case len(request.Tags) > 0:
		return &request.Publish, &request.Tags
	case request.Publish:
		return &request.Publish, nil
	}
	return nil, nil
}
