package s3

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	web "hither/internal/origin/http"
)

// A store has one bucket in eu-north-1, and lists it two keys at a time.
type store struct {
	objects map[string]string
	noList  bool
}

func (s store) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query, key := r.URL.Query(), strings.TrimPrefix(r.URL.Path, "/bucket/")
	data, exists := s.objects[key]
	switch credential := query.Get("X-Amz-Credential"); {
	case credential != "" && !strings.Contains(credential, "/eu-north-1/"):
		http.Error(w, "<Error><Code>AuthorizationQueryParametersError</Code><Region>eu-north-1</Region></Error>", http.StatusBadRequest)
	case exists && data == "":
		w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
	case exists:
		w.Header().Set("ETag", `"`+data+`"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(data))
	case s.noList:
		http.Error(w, "<Error><Code>AccessDenied</Code><Message>"+credential+"</Message></Error>", http.StatusForbidden)
	case key != "":
		http.NotFound(w, r)
	default:
		s.list(w, query)
	}
}

func (s store) list(w http.ResponseWriter, query url.Values) {
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(s.objects)), func(key string) bool {
		return !strings.HasPrefix(key, query.Get("prefix")) || url.QueryEscape(key) == query.Get("continuation-token") || key < unescaped(query.Get("continuation-token"))
	})
	fmt.Fprint(w, "<ListBucketResult><EncodingType>url</EncodingType>")
	if len(keys) > 2 {
		keys = keys[:2]
		fmt.Fprintf(w, "<IsTruncated>true</IsTruncated><NextContinuationToken>%s</NextContinuationToken>", url.QueryEscape(keys[1]))
	}
	for _, key := range keys {
		fmt.Fprintf(w, "<Contents><Key>%s</Key><Size>%d</Size><ETag>&quot;%s&quot;</ETag></Contents>", url.QueryEscape(key), len(s.objects[key]), s.objects[key])
	}
	fmt.Fprint(w, "</ListBucketResult>")
}

func unescaped(s string) string {
	s, _ = url.QueryUnescape(s)
	return s
}

func bucketAt(t *testing.T, handler http.Handler, keys Keys) *Bucket {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	endpoint, _ := url.Parse(server.URL)
	b, err := NewBucket("bucket", Config{Endpoint: endpoint, Region: defaultRegion, Keys: fixed(keys)}, web.NewClient(web.ClientConfig{}))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestAPrefixIsOneObjectOrOneFolder(t *testing.T) {
	s := store{objects: map[string]string{
		"m/v1": "", "m/v1/": "", "m/v1/a b+c%\x01.bin": "1", "m/v1/empty": "", "m/v1/sub": "", "m/v1/sub.txt": "22", "m/v1/sub/": "", "m/v1/sub/x": "333",
		"m/v1/sub_$folder$": "", "m/v10/y": "4", "both": "55", "both/z": "6",
	}}
	v1 := []string{"a b+c%\x01.bin 1 1", "empty 0 ", "sub.txt 2 22", "sub/x 3 333"}
	for _, keys := range []Keys{{}, {ID: "id", Secret: "secret"}} {
		for prefix, want := range map[string][]string{
			"m/v1": v1, "m/v1/": v1, "m/v": nil, "m/v1/sub/x": {"x 3 333"}, "m/v1/empty": {"empty 0 "}, "both": {"both 2 55"}, "both/": {"z 1 6"},
		} {
			objects, err := bucketAt(t, s, keys).List(t.Context(), prefix)
			var got []string
			for _, o := range objects {
				got = append(got, fmt.Sprint(o.Path, " ", o.Size, " ", o.ETag))
			}
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s: got %q and %v, want %q", prefix, got, err, want)
			}
		}
	}
}

func TestAnObjectNeedsNoPermissionToList(t *testing.T) {
	b := bucketAt(t, store{objects: map[string]string{"a": "1", "empty": ""}, noList: true}, Keys{ID: "the-id", Secret: "secret"})
	for _, key := range []string{"a", "empty"} {
		if objects, err := b.List(t.Context(), key); len(objects) != 1 || err != nil {
			t.Errorf("%s: got %v and %v", key, objects, err)
		}
	}
	if _, err := b.List(t.Context(), "b"); err == nil || !strings.Contains(err.Error(), "AccessDenied") || strings.Contains(err.Error(), "the-id") {
		t.Errorf("got %v", err)
	}
}

func TestABrokenListingIsAnError(t *testing.T) {
	for page, want := range map[string]string{
		"<html>Sign in</html>": "other than a listing",
		"<ListBucketResult><Contents><Key>a</Key><Size>-1</Size></Contents></ListBucketResult>":                                "other than a listing",
		"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>":                                                 "cut its listing short",
		"<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>a</NextContinuationToken></ListBucketResult>": "cut its listing short",
	} {
		b := bucketAt(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, page) }), Keys{})
		if _, err := b.List(t.Context(), ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", page, err)
		}
	}
}

// Presigning makes no request.
func TestAmazonsURLsNameTheBucketAsItsOwnToolsDo(t *testing.T) {
	for name, want := range map[string]string{
		"models":  "https://models.s3.eu-west-1.amazonaws.com/a%20b%2B/../c",
		"my.site": "https://s3.eu-west-1.amazonaws.com/my.site/a%20b%2B/../c",
	} {
		b := Bucket{name: name, cfg: Config{Region: "eu-west-1", Keys: fixed(Keys{})}}
		if got, err := b.URL(t.Context(), "a b+/../c"); err != nil || got.String() != want {
			t.Errorf("got %v and %v, want %s", got, err, want)
		}
	}
}

// withFiles hides the user's own settings, and gives the test these in their place.
func withFiles(t *testing.T, config, credentials string, variables ...string) {
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	t.Setenv("AWS_CONFIG_FILE", fileWith(t, config))
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", fileWith(t, credentials))
	for _, setting := range variables {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
}

func fileWith(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// serveSTS gives out keys whose ID says how they were asked for. They expire at once.
func serveSTS(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, signer, _ := strings.Cut(r.Header.Get("Authorization"), "Credential=")
		signer, _, _ = strings.Cut(signer, "/")
		fmt.Fprintf(w, `<%[1]sResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><%[1]sResult><Credentials><AccessKeyId>%s-by-%s</AccessKeyId>`+
			`<SecretAccessKey>s</SecretAccessKey><Expiration>2020-01-01T00:00:00Z</Expiration></Credentials></%[1]sResult></%[1]sResponse>`,
			r.FormValue("Action"), r.FormValue("RoleArn"), r.FormValue("WebIdentityToken")+signer)
	}))
	t.Cleanup(server.Close)
	return "AWS_ENDPOINT_URL_STS=" + server.URL
}

func TestSettingsAreFoundWhereAmazonsToolsKeepThem(t *testing.T) {
	const config = "\ufeff[default]\r\nregion = eu-west-1 \r\n\r\n[profile  lab]\r\nendpoint_url = http://lab:9000\r\ns3 =\r\n  addressing_style = virtual\r\n" +
		"[profile role]\r\nrole_arn = reader\r\nsource_profile = lab\r\nservices = own\r\n[services own]\r\ns3 =\r\n  endpoint_url = http://own\r\n" +
		"[profile loop]\r\nrole_arn = r\r\nsource_profile = loop\r\n[profile orphan]\r\nrole_arn = r\r\n[profile none]\r\n"
	const credentials = "[default]\naws_access_key_id=usual\naws_secret_access_key=s\n# A comment\n[lab]\naws_access_key_id = lab#1\naws_secret_access_key = s\n"
	sts := serveSTS(t)
	for variables, want := range map[string]string{
		"":                   "<nil> eu-west-1  usual",
		"AWS_PROFILE=lab":    "http://lab:9000 us-east-1 virtual lab#1",
		"AWS_PROFILE=role":   "http://own us-east-1  reader-by-lab#1",
		"AWS_PROFILE=none":   "<nil> us-east-1  ",
		"AWS_PROFILE=loop":   "in a loop",
		"AWS_PROFILE=orphan": "no keys with which to assume it",
		"AWS_PROFILE=typo":   "in neither",
		"AWS_ACCESS_KEY_ID=given AWS_SECRET_ACCESS_KEY=s AWS_REGION=auto AWS_ENDPOINT_URL=http://any AWS_ENDPOINT_URL_S3=http://s3": "http://s3 auto  given",
		"AWS_ROLE_ARN=pod AWS_WEB_IDENTITY_TOKEN_FILE=" + fileWith(t, "jwt\n"):                                                      "<nil> eu-west-1  pod-by-jwt",
		"AWS_ACCESS_KEY_ID=given":     "only one of",
		"AWS_REGION=a.example/":       "is not a region",
		"AWS_ENDPOINT_URL=minio:9000": "is not a server's URL",
	} {
		withFiles(t, config, credentials, append(strings.Fields(variables), sts)...)
		cfg, err := LoadConfig(Options{})
		var keys Keys
		if err == nil {
			keys, err = cfg.Keys(t.Context())
		}
		got := fmt.Sprint(cfg.Endpoint, " ", cfg.Region, " ", cfg.Addressing, " ", keys.ID)
		if err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %q and %v, want %q", variables, got, err, want)
		}
	}
}

func TestKeysThatExpireAreReplaced(t *testing.T) {
	token := fileWith(t, "")
	withFiles(t, "", "", serveSTS(t), "AWS_ROLE_ARN=pod", "AWS_WEB_IDENTITY_TOKEN_FILE="+token)
	cfg, err := LoadConfig(Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, jwt := range []string{"first", "second"} {
		if err := os.WriteFile(token, []byte(jwt), 0o600); err != nil {
			t.Fatal(err)
		}
		if keys, err := cfg.Keys(t.Context()); keys.ID != "pod-by-"+jwt {
			t.Errorf("got %q and %v for the token %s", keys.ID, err, jwt)
		}
	}
}

func TestAMalformedFileIsNotQuoted(t *testing.T) {
	withFiles(t, "", "[default]\nthe-secret\n")
	if _, err := LoadConfig(Options{}); err == nil || strings.Contains(err.Error(), "the-secret") {
		t.Errorf("got %v", err)
	}
}
