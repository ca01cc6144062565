package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"gopkg.in/ini.v1"

	"hither/internal/base/text"
	"hither/internal/store/localfs"
	"hither/internal/transport"
)

// defaultRegion is the one that AWS's own tools fall back on. It answers for a bucket in any other
// region with that region's name.
const defaultRegion = "us-east-1"

// Addressing says where a URL names the bucket. With any other value it is in the host name at
// Amazon, Google and Alibaba, and in the path elsewhere.
type Addressing string

// These are the values of addressing_style in AWS's config file.
const (
	Virtual Addressing = "virtual"
	Path    Addressing = "path"
)

// Keys are what requests are signed with. The zero value signs nothing.
type Keys struct{ ID, Secret, SessionToken string }

// Config says where a store is, and who calls it.
type Config struct {
	// Endpoint is nil for Amazon's own store.
	Endpoint   *url.URL
	Region     string
	Addressing Addressing
	// Keys returns keys that are good now. It is safe for concurrent use.
	Keys func(context.Context) (Keys, error)
}

// Options say how LoadConfig may get credentials.
type Options struct {
	// Dialer reaches the services that give out temporary keys.
	Dialer transport.Dialer
	// Anonymous has it look for none.
	Anonymous bool
	// Metadata lets it ask the cloud's metadata service if it finds no others.
	Metadata bool
}

// LoadConfig reads the AWS_* variables and the shared files, as AWS's own tools do. It makes no request.
func LoadConfig(opt Options) (Config, error) {
	files, err := loadFiles()
	if err != nil {
		return Config{}, err
	}
	name := variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE")
	p, found := files.profile(cmp.Or(name, "default"))
	if !found && name != "" {
		return Config{}, fmt.Errorf("AWS_PROFILE names the profile %.80q, which is in neither of AWS's config and credentials files", name)
	}
	cfg := Config{
		Region:     cmp.Or(variable("AWS_REGION", "AWS_DEFAULT_REGION"), p["region"], defaultRegion),
		Addressing: Addressing(p["s3.addressing_style"]),
	}
	if !regionName.MatchString(cfg.Region) {
		return cfg, fmt.Errorf("%.80q is not a region; set AWS_REGION to one like eu-west-1", cfg.Region)
	}
	cfg.Endpoint, err = files.endpoint(p, "s3")
	if err != nil {
		return cfg, err
	}
	if opt.Anonymous {
		cfg.Keys = fixed(Keys{})
		return cfg, nil
	}
	sts, err := files.endpoint(p, "sts")
	if err != nil {
		return cfg, err
	}
	cfg.Keys, err = newKeyFinder(opt, files, cfg.Region, sts).find(p)
	return cfg, err
}

// variable returns the first of these variables that is set.
func variable(names ...string) string {
	for _, name := range names {
		if value := strings.TrimSpace(os.Getenv(name)); value != "" {
			return value
		}
	}
	return ""
}

// A section holds the settings under one heading. A nested one has a key like s3.addressing_style.
type section map[string]string

// nameKey holds a section's own name. No setting can have this key.
const nameKey = "="

// sharedFiles holds the sections of both files by their headings in the config file, such as "profile default".
type sharedFiles map[string]section

func (f sharedFiles) profile(name string) (section, bool) {
	p, found := f["profile "+name]
	return p, found
}

// endpoint returns the URL that is set for a service, or nil.
func (f sharedFiles) endpoint(p section, service string) (*url.URL, error) {
	name, key := "AWS_ENDPOINT_URL_"+strings.ToUpper(service), service+".endpoint_url"
	value := cmp.Or(variable(name, "AWS_ENDPOINT_URL"), f["services "+p["services"]][key], p[key], p["endpoint_url"])
	if value == "" {
		return nil, nil
	}
	u, err := url.Parse(value)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" {
		return nil, fmt.Errorf("the endpoint in %s, AWS_ENDPOINT_URL or AWS's config file is not a server's URL; write it like https://s3.example.com:9000", name)
	}
	return u, nil
}

// loadFiles reads the config file and then the credentials file, whose settings outrank it.
func loadFiles() (sharedFiles, error) {
	files := sharedFiles{}
	for _, file := range []struct{ variable, name string }{{"AWS_CONFIG_FILE", "config"}, {"AWS_SHARED_CREDENTIALS_FILE", "credentials"}} {
		path, err := localfs.ExpandHome(cmp.Or(variable(file.variable), filepath.Join("~", ".aws", file.name)))
		if err != nil {
			continue // A user with no home has no files there.
		}
		if err := files.read(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, localfs.Failure("read", path, err)
		}
	}
	return files, nil
}

func (f sharedFiles) read(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	decoded, err := text.Decode(data)
	if err != nil {
		return err
	}
	parsed, err := ini.LoadSources(ini.LoadOptions{AllowNestedValues: true, SpaceBeforeInlineComment: true, InsensitiveKeys: true}, []byte(decoded))
	if err != nil { // The parser's error quotes the line, which may hold a secret.
		return errors.New("it has a line that is neither a [heading] nor KEY = VALUE")
	}
	for _, s := range parsed.Sections() {
		words := strings.Fields(s.Name())
		if len(words) < 2 {
			words = append([]string{"profile"}, words...)
		}
		heading := strings.Join(words, " ")
		if f[heading] == nil {
			f[heading] = section{nameKey: words[len(words)-1]}
		}
		for _, key := range s.Keys() {
			f[heading][key.Name()] = key.Value()
			for _, nested := range key.NestedValues() {
				name, value, _ := strings.Cut(nested, "=")
				f[heading][key.Name()+"."+strings.TrimSpace(name)] = strings.TrimSpace(value)
			}
		}
	}
	return nil
}
