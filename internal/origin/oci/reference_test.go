package oci

import (
	"net/http"
	"strings"
	"testing"
)

func TestParseReference(t *testing.T) {
	digest := "sha256:" + strings.Repeat("a", 64)
	for written, want := range map[string]string{
		"docker.io/alpine":                  "docker.io/library/alpine:latest",
		"registry-1.docker.io/team/app:v1":  "docker.io/team/app:v1",
		"reg.example:5000/app:v1@" + digest: "reg.example:5000/app@" + digest,
		"[::1]:5000/a/b/c":                  "[::1]:5000/a/b/c:latest",
	} {
		if ref, err := ParseReference(written); err != nil || ref.String() != want {
			t.Errorf("%s is read as %v: %v", written, ref, err)
		}
	}
	for written, cause := range map[string]string{
		"alpine":                                "HOST/NAME:TAG",
		"me:secret@r.example/app":               "cannot hold a password",
		"r.example/App":                         "not the name",
		"r.example/a/../b":                      "not the name",
		"r.example/" + strings.Repeat("a", 256): "not the name",
		"r.example/app:":                        "not a tag",
		"r.example/app:a/../b":                  "not a tag",
		"r.example/app@sha256:12":               "not a digest",
		"r.example/app@sha256:" + strings.Repeat("A", 64):   "not a digest",
		"r.example/app@git-sha1:" + strings.Repeat("a", 40): "not a digest",
	} {
		if _, err := ParseReference(written); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s gives %v, want %q", written, err, cause)
		}
	}
}

func FuzzParseReference(f *testing.F) {
	f.Add("docker.io/alpine:3")
	f.Fuzz(func(t *testing.T, written string) {
		ref, err := ParseReference(written)
		if err != nil || len(ref.Name) > maxName {
			return
		}
		if again, err := ParseReference(ref.String()); again != ref {
			t.Errorf("%q is read as %+v, and then as %+v: %v", written, ref, again, err)
		}
	})
}

func TestChallengeIn(t *testing.T) {
	for header, want := range map[string]challenge{
		``:                   {},
		`Negotiate abc==`:    {},
		`Bearer service="s"`: {},
		`BASIC`:              {scheme: basic},
		`Bearer realm="https://t/?a=b,c",service=s, scope="repository:a:pull,push"`: {bearer, "https://t/?a=b,c", "s", "repository:a:pull,push"},
		`Basic realm="x", bearer Service = "a\"b", REALM="r"`:                       {bearer, "r", `a"b`, ""},
		`Bearer realm="r", Basic realm="x"`:                                         {scheme: bearer, realm: "r"},
	} {
		if got := challengeIn(http.Header{"Www-Authenticate": {header}}); got != want {
			t.Errorf("%s is read as %+v", header, got)
		}
	}
}
