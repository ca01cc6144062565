package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"hither/internal/origin"
	"hither/internal/store/localfs"
	"hither/internal/transport/failover"
)

const (
	// keysTimeout is how long a service may take to give out keys.
	keysTimeout = 30 * time.Second
	// renewBefore is how long before their end temporary keys are replaced. A URL dies with the keys that signed it.
	renewBefore = 5 * time.Minute
	// maxRoles ends a chain of source_profile that is a loop.
	maxRoles = 8
)

// A keySource returns keys that are good now.
type keySource = func(context.Context) (Keys, error)

func fixed(keys Keys) keySource { return func(context.Context) (Keys, error) { return keys, nil } }

// A keyFinder chooses among the ways to get keys.
type keyFinder struct {
	opt    Options
	files  sharedFiles
	region string
	sts    string // It is the URL of the service that gives out a role's keys.
}

func newKeyFinder(opt Options, files sharedFiles, region string, sts *url.URL) keyFinder {
	if sts == nil {
		sts = &url.URL{Scheme: "https", Host: amazonHost("sts", region)}
	}
	return keyFinder{opt, files, region, sts.String()}
}

// find tries the variables, then the profile, and then the metadata service if that is allowed.
func (k keyFinder) find(p section) (keySource, error) {
	keys := Keys{variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"), variable("AWS_SESSION_TOKEN")}
	switch tokenFile := variable("AWS_WEB_IDENTITY_TOKEN_FILE"); {
	case keys.ID != "" && keys.Secret != "":
		return fixed(keys), nil
	case keys.ID != "" || keys.Secret != "":
		return nil, errors.New("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both, or neither")
	case tokenFile != "":
		return k.webIdentity(tokenFile, variable("AWS_ROLE_ARN")), nil
	}
	return k.ofProfile(p, 0)
}

// ofProfile returns the keys of a profile that lies depth steps along a chain of source_profile.
func (k keyFinder) ofProfile(p section, depth int) (keySource, error) {
	keys := Keys{p["aws_access_key_id"], p["aws_secret_access_key"], p["aws_session_token"]}
	switch complete := keys.ID != "" && keys.Secret != ""; {
	case p["role_arn"] != "" && (depth == 0 || !complete):
		return k.ofRole(p, depth)
	case complete:
		return fixed(keys), nil
	case keys.ID != "" || keys.Secret != "":
		return nil, errors.New("the AWS profile has only one of aws_access_key_id and aws_secret_access_key; give it both")
	case p["credential_process"] != "" || p["sso_role_name"] != "":
		return renewing("the AWS profile", k.transport(), (&credentials.FileAWSCredentials{Profile: p[nameKey]}).RetrieveWithCredContext), nil
	case k.opt.Metadata:
		conns := failover.New(k.opt.Dialer, keysTimeout).HTTPTransport()
		conns.Proxy = nil
		return renewing("the cloud's metadata service", conns, (&credentials.IAM{Region: k.region}).RetrieveWithCredContext), nil
	case depth > 0:
		return nil, errors.New("the AWS profile names a role, and no keys with which to assume it; give it a source_profile, or give --cloud-credentials")
	}
	return fixed(Keys{}), nil
}

func (k keyFinder) ofRole(p section, depth int) (keySource, error) {
	if tokenFile := p["web_identity_token_file"]; tokenFile != "" {
		return k.webIdentity(tokenFile, p["role_arn"]), nil
	}
	if depth == maxRoles {
		return nil, errors.New("the AWS profiles name each other as source_profile in a loop")
	}
	source, _ := k.files.profile(p["source_profile"]) // A missing one has no keys, which is reported.
	sourceKeys, err := k.ofProfile(source, depth+1)
	if err != nil {
		return nil, err
	}
	return renewing("STS", k.transport(), func(call *credentials.CredContext) (credentials.Value, error) {
		keys, err := sourceKeys(call.Context)
		if err != nil {
			return credentials.Value{}, err
		}
		role := credentials.STSAssumeRole{STSEndpoint: k.sts, Options: credentials.STSAssumeRoleOptions{
			AccessKey: keys.ID, SecretKey: keys.Secret, SessionToken: keys.SessionToken, Location: k.region,
			RoleARN: p["role_arn"], RoleSessionName: cmp.Or(p["role_session_name"], "hither"), ExternalID: p["external_id"],
		}}
		return role.RetrieveWithCredContext(call)
	}), nil
}

// webIdentity reads the token anew for each request, since Kubernetes replaces it.
func (k keyFinder) webIdentity(tokenFile, role string) keySource {
	identity := credentials.STSWebIdentity{STSEndpoint: k.sts, RoleARN: role, GetWebIDTokenExpiry: func() (*credentials.WebIdentityToken, error) {
		token, err := os.ReadFile(tokenFile)
		if err != nil {
			return nil, localfs.Failure("read", tokenFile, err)
		}
		return &credentials.WebIdentityToken{Token: strings.TrimSpace(string(token))}, nil
	}}
	return renewing("STS", k.transport(), identity.RetrieveWithCredContext)
}

// transport cannot reach a metadata service, whatever the files name as an endpoint.
func (k keyFinder) transport() http.RoundTripper {
	return failover.New(k.opt.Dialer.Untrusted(), keysTimeout).HTTPTransport()
}

// renewing returns the keys that retrieve gives, and asks it again shortly before they expire.
func renewing(from string, conns http.RoundTripper, retrieve func(*credentials.CredContext) (credentials.Value, error)) keySource {
	var mu sync.Mutex
	var last credentials.Value
	client := &http.Client{Transport: conns, Timeout: keysTimeout}
	return func(ctx context.Context) (Keys, error) {
		mu.Lock()
		defer mu.Unlock()
		if last.AccessKeyID == "" || !last.Expiration.IsZero() && time.Until(last.Expiration) < renewBefore {
			next, err := retrieve(&credentials.CredContext{Client: client, Context: ctx})
			if err != nil {
				return Keys{}, cmp.Or(ctx.Err(), fmt.Errorf("cannot get keys from %s: %s", from, origin.Explain(err).Message))
			}
			last = next
		}
		return Keys{last.AccessKeyID, last.SecretAccessKey, last.SessionToken}, nil
	}
}
