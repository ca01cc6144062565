package source

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

func TestNeitherANameNorAnErrorHasACredential(t *testing.T) {
	for name, want := range map[string]string{
		" HTTPS://me:secret@a.example/x%20y?sig=secret\n": "https://a.example/x%20y",
		"hf://datasets/org/set@refs%2Fpr%2F1":             "hf://datasets/org/set@refs/pr/1",
		"hf://org/model/":                                 "hf://org/model",
		"s3://bucket/a b?c#d%":                            "s3://bucket/a b?c#d%",
		"oci://docker.io/alpine":                          "oci://docker.io/library/alpine:latest",
		"https://me:secret%@a.example/":                   "not a valid URL",
		"ftp://me:secret@a.example/":                      "SOURCE must be",
		"hf://me:secret@org/model":                        "HF_TOKEN",
		"hf://org/model/config.json":                      "--include",
		"hf://org/model@":                                 "after its @",
		"s3://id:secret@bucket/a":                         "names no bucket",
		"oci://me:secret@r.example/app":                   "cannot hold a password",
		"oci://r.example/app@sha256:12":                   "is not a digest",
	} {
		src, err := Parse(name)
		if got := fmt.Sprint(err); err == nil && src.String() != want || err != nil && (!strings.Contains(got, want) || strings.Contains(got, "secret")) {
			t.Errorf("%q: got %v and %v, want %q", name, src, err, want)
		}
	}
}

func TestAURLsFileIsNamedByItsLastPart(t *testing.T) {
	for path, want := range map[string]string{"": indexName, "/a/": indexName, "/a/b%20c.txt?d=/e": "b c.txt", "/..%2F..%2Fx": ".._.._x"} {
		src, _ := Parse("https://a.example" + path)
		if got := src.(webFile).name(); got != want {
			t.Errorf("%q: got %q, want %q", path, got, want)
		}
	}
}

func TestAPlatformChoosesItsImage(t *testing.T) {
	var entries []ocispec.Descriptor
	for _, name := range []string{"unknown/unknown", "windows/amd64", "linux/amd64/v3", "linux/amd64", "linux/arm/v6", "linux/arm/v7", "linux/arm64/v8", "linux/ppc64le/power9"} {
		p, _ := ParsePlatform(name)
		entries = append(entries, ocispec.Descriptor{MediaType: name, Platform: &ocispec.Platform{OS: p.OS, Architecture: p.Architecture, Variant: p.Variant}})
	}
	for name, want := range map[string]string{
		"linux/x86_64": "linux/amd64", "linux/amd64/v3": "linux/amd64/v3", "linux/arm": "linux/arm/v7", "linux/arm/v6": "linux/arm/v6",
		"Linux/arm64": "linux/arm64/v8", "linux/ppc64le": "linux/ppc64le/power9", "linux/arm/v5": "",
	} {
		p, _ := ParsePlatform(name)
		got, err := p.choose(entries)
		if got.MediaType != want || want == "" && !strings.Contains(fmt.Sprint(err), "one of windows/amd64, linux/amd64/v3") {
			t.Errorf("%s: got %q and %v, want %q", name, got.MediaType, err, want)
		}
	}
}

func TestOnlyWhatNoRuntimeCouldRunIsAnArtifact(t *testing.T) {
	const titled = `"annotations": {"org.opencontainers.image.title": "f"}`
	const form = `{"config": {"mediaType": "application/vnd.oci.%s+json", "size": %d}, "layers": [{"mediaType": "%s", %s}]}`
	for document, want := range map[string]bool{
		fmt.Sprintf(form, "image.config.v1", 99, ocispec.MediaTypeImageLayerGzip, titled): false,
		fmt.Sprintf(form, "image.config.v1", 2, ocispec.MediaTypeImageLayer, titled):      true,
		fmt.Sprintf(form, "image.config.v1", 99, "text/plain", titled):                    true,
		fmt.Sprintf(form, "empty.v1", 2, ocispec.MediaTypeImageLayer, titled):             true,
		fmt.Sprintf(form, "empty.v1", 2, "text/plain", `"size": 1`):                       false,
	} {
		var m manifest
		if err := json.Unmarshal([]byte(document), &m.Manifest); err != nil || m.isArtifact() != want {
			t.Errorf("%s: got %v and %v", document, m.isArtifact(), err)
		}
	}
}
