package source

import (
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

var (
	platformName = regexp.MustCompile(`^([a-z0-9]+)/([a-z0-9_]+)(?:/([a-z0-9.]+))?$`)
	// unameArchitectures maps what uname -m prints to the names that images use.
	unameArchitectures = map[string]string{"x86_64": "amd64", "aarch64": "arm64"}
	// usualVariants are those that an image with no variant is built for.
	usualVariants = map[string]string{"amd64": "v1", "arm64": "v8", "arm": "v7"}
)

// A Platform is a system and a processor that an image runs on. The zero value stands for Linux on
// this host's processor, since macOS and Windows run Linux images too.
type Platform struct{ OS, Architecture, Variant string }

// ParsePlatform reads OS/ARCH[/VARIANT]. An empty string gives the zero value.
func ParsePlatform(s string) (Platform, error) {
	if s == "" {
		return Platform{}, nil
	}
	parts := platformName.FindStringSubmatch(strings.ToLower(strings.TrimSpace(s)))
	if parts == nil {
		return Platform{}, fmt.Errorf("%.80q is not OS/ARCH[/VARIANT]; write it like linux/amd64 or linux/arm/v7", s)
	}
	p := Platform{parts[1], parts[2], parts[3]}
	if name, ok := unameArchitectures[p.Architecture]; ok {
		p.Architecture = name
	}
	return p, nil
}

func platformOf(p *ocispec.Platform) Platform { return Platform{p.OS, p.Architecture, p.Variant} }

func (p Platform) String() string {
	return strings.TrimSuffix(p.OS+"/"+p.Architecture+"/"+p.Variant, "/")
}

func (p Platform) withVariant() Platform {
	if p.Variant == "" {
		p.Variant = usualVariants[p.Architecture]
	}
	return p
}

// choose returns the entry of an index that suits p best. One that names no platform suits all.
func (p Platform) choose(entries []ocispec.Descriptor) (ocispec.Descriptor, error) {
	if p == (Platform{}) {
		p = Platform{OS: "linux", Architecture: runtime.GOARCH}
	}
	for _, suits := range []func(*ocispec.Platform) bool{
		func(has *ocispec.Platform) bool {
			return has != nil && platformOf(has).withVariant() == p.withVariant()
		},
		func(has *ocispec.Platform) bool {
			return has != nil && p == Platform{OS: has.OS, Architecture: has.Architecture}
		},
		func(has *ocispec.Platform) bool { return has == nil },
	} {
		if i := slices.IndexFunc(entries, func(d ocispec.Descriptor) bool { return suits(d.Platform) }); i >= 0 {
			return entries[i], nil
		}
	}
	var others []string
	for _, entry := range entries {
		if entry.Platform.OS != "unknown" { // That is how BuildKit marks an attestation.
			others = append(others, platformOf(entry.Platform).String())
		}
	}
	return ocispec.Descriptor{}, fmt.Errorf("it has no image for %s; give --platform with one of %.300s", p, strings.Join(others, ", "))
}
