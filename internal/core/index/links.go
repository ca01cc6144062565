package index

import (
	"bytes"
	"net/netip"

	"hither/internal/base/sorted"
	"hither/internal/core/place"
)

// A Link is a connection across a site's border that the index has given to one of the site's providers.
// That provider is the link's holder, and the far peer is its target.
type Link struct {
	To    netip.AddrPort
	Since Time
	Seed  bool // To was a seed when the link was made.
}

// links holds each link twice, so that it can be removed as soon as either end leaves.
type links struct {
	bySite   sorted.List // A record has the key (site, holder) and the value (target, since, seed).
	byTarget sorted.List // A record has the key (target, holder) and the site as its value.
}

// A linkRule says which providers share their links, and how many they may have between them.
type linkRule struct {
	perSite int
	border  place.Tier
}

// level returns the level of the border that limits a provider with that key. If the provider's
// place does not go that deep, it is the innermost level that the place has.
func (r linkRule) level(site key) int {
	return min(int(place.Network-r.border), siteScale.depth(site)-1)
}

// limits reports whether the rule applies to a provider with that key.
func (r linkRule) limits(site key) bool { return r.perSite > 0 && site.name(0) != 0 }

// siteOf returns the key of the site that shares its links with a provider.
func (r linkRule) siteOf(site key) key { return siteScale.prefix(site, max(r.level(site), 0)) }

// linksOf returns the positions of a site's links in links.bySite.
func (f *family) linksOf(site key) span {
	if f.links == nil {
		return span{}
	}
	return span{f.links.bySite.Rank(uint64(site)), f.links.bySite.Rank(uint64(site) + 1)}
}

func (f *family) decodeLink(record []byte) Link {
	rest := record[keySize+2*f.size:]
	return Link{addrOf(record[keySize+f.size:][:f.size]), Time(be.Uint32(rest)), rest[4] != 0}
}

// link returns the link that holder has, if any.
func (f *family) link(site key, holder *contact) Link {
	var b buffer
	if f.links != nil {
		if record := f.links.bySite.Find(f.placeRecord(&b, site, holder)); record != nil {
			return f.decodeLink(record)
		}
	}
	return Link{}
}

// addLink gives holder a link, which replaces any that it had. If the site then has more than limit, its
// oldest link is dropped.
func (f *family) addLink(site key, holder *contact, l Link, limit int) {
	if f.links == nil {
		f.links = &links{sorted.New(keySize+2*f.size+5, keySize+f.size), sorted.New(2*f.size+keySize, 2*f.size)}
	}
	f.dropLink(site, holder)
	var b buffer
	target, seed := contactOf(l.To), byte(0)
	if l.Seed {
		seed = 1
	}
	f.links.bySite.Insert(append(be.AppendUint32(append(f.placeRecord(&b, site, holder), target[:f.size]...), uint32(l.Since)), seed))
	f.links.byTarget.Insert(be.AppendUint64(f.targetKey(&b, &target, holder), uint64(site)))

	if held := f.linksOf(site); held.len() > limit {
		var oldest contact
		since := l.Since + 1
		for rank := held.lo; rank < held.hi; rank++ {
			record := f.links.bySite.At(rank)
			if other, at := record[keySize:][:f.size], f.decodeLink(record).Since; at < since && !bytes.Equal(other, holder[:f.size]) {
				copy(oldest[:], other)
				since = at
			}
		}
		if since > l.Since {
			oldest = *holder
		}
		f.dropLink(site, &oldest)
	}
}

// targetKey writes into b the key that a link has in links.byTarget.
func (f *family) targetKey(b *buffer, target, holder *contact) []byte {
	return append(append(b[:0], target[:f.size]...), holder[:f.size]...)
}

func (f *family) dropLink(site key, holder *contact) {
	if l := f.link(site, holder); l.To.IsValid() {
		var b buffer
		target := contactOf(l.To)
		f.links.bySite.Delete(f.placeRecord(&b, site, holder))
		f.links.byTarget.Delete(f.targetKey(&b, &target, holder))
	}
}

func (f *family) dropLinksTo(target *contact) {
	if f.links == nil {
		return
	}
	// Ranks go by the first eight bytes, so other IPv6 targets may lie among the records of this one.
	list, prefix := &f.links.byTarget, target[:min(f.size, keySize)]
	for rank := list.Rank(be.Uint64(target[:])); rank < list.Len() && bytes.HasPrefix(list.At(rank), prefix); {
		record := list.At(rank)
		if !bytes.HasPrefix(record, target[:f.size]) {
			rank++
			continue
		}
		var holder contact
		copy(holder[:f.size], record[f.size:])
		f.dropLink(key(be.Uint64(record[2*f.size:])), &holder)
	}
}
