package cli

import (
	"strings"

	"github.com/spf13/pflag"

	"hither/internal/base/serve"
)

// proxyFlags are the flags of every server that may stand behind a reverse proxy.
type proxyFlags struct {
	trusted []string
	header  string
}

func (f *proxyFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.trusted, "trusted-proxy", nil, "believe `PREFIX` about the clients behind it; may be repeated")
	flags.StringVar(&f.header, "proxy-header", "", "believe only the header `NAME`: X-Forwarded-For, X-Real-IP or Forwarded (default any, if they agree)")
}

func (f *proxyFlags) parse() (p serve.Proxies, err error) {
	p.Trusted, err = parsePrefixes("--trusted-proxy", f.trusted)
	if err != nil || f.header == "" {
		return p, err
	}
	for _, header := range serve.ClientHeaders {
		if strings.EqualFold(string(header), strings.TrimSpace(f.header)) {
			p.Header = header
		}
	}
	switch {
	case p.Header == "":
		return p, usageErrorf("--proxy-header %.80q is not X-Forwarded-For, X-Real-IP or Forwarded", f.header)
	case len(p.Trusted) == 0:
		return p, usageErrorf("--proxy-header is believed only from a proxy; name it with --trusted-proxy")
	}
	return p, nil
}
