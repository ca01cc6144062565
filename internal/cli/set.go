package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/api/native"
	"hither/internal/base/bytesize"
	"hither/internal/core/cluster"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
)

// newSetCommand takes the settings as arguments and not as flags. Flags can also come from the
// config file, whose limits would then be set again at each call.
func newSetCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set [INFOHASH] [NAME=VALUE...]",
		Short: "Show or change the limits of the daemon, or change those of a torrent",
		Long: `Show or change the limits of the daemon, or change those of a torrent. 0 is no limit.

  both         upload-limit=SIZE  download-limit=SIZE  ratio=N
  the daemon   max-downloads=N  currency=CODE  border=site|pop|area|network|ally
               price=N (for a GB from beyond the border)  price-TIER=N|default
               price-origin=N|default (for a GB that a pull takes from its origin)
  a torrent    position=N (in the queue)  ratio=default  public=on|off  publish=on|off  tags=WORD,WORD

A TIER is pop, area, network, ally, region, country, continent or world.`,
		Example: `  hither set upload-limit=40Mbit max-downloads=3
  hither set currency=EUR price-area=0.01 price-network=0.02 price=0.09
  hither set 3b2455 position=1 ratio=5`,
	}
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) error {
		if len(args) > 0 && !strings.Contains(args[0], "=") {
			return setTorrent(ctx, daemon, args[0], args[1:], out)
		}
		s, err := parseSettings(args)
		if err != nil {
			return err
		}
		now, err := native.Send[settingsLine](ctx, daemon, http.MethodPatch, "/settings", s)
		if err != nil {
			return err
		}
		return out.print(now)
	})
}

func parseSettings(args []string) (model.Settings, error) {
	s := model.Settings{Prices: model.Prices{}}
	known := setters{
		"upload-limit": into(&s.UploadLimit, bytesize.Parse), "download-limit": into(&s.DownloadLimit, bytesize.Parse),
		"ratio": into(&s.RatioLimit, parseAmount), "max-downloads": into(&s.MaxDownloads, parseCount),
		"price": into(&s.Price, parseAmount), "currency": into(&s.Currency, parseCurrency),
		"border": into(&s.Border, func(value string) (string, error) { return value, nil }),
	}
	for _, source := range pricedSources() {
		known["price-"+source] = func(value string) (err error) {
			s.Prices[source], err = parseAmountOrDefault(value)
			return err
		}
	}
	err := assign(args, known)
	return s, err
}

// pricedSources returns the names that can have a price of their own.
func pricedSources() (names []string) {
	for tier := range place.Tier(place.Tiers) {
		names = append(names, tier.String())
	}
	return append(names, model.Origin)
}

func setTorrent(ctx context.Context, daemon *native.Client, infohash string, args []string, out *output) error {
	var c model.Change
	err := assign(args, setters{
		"upload-limit": into(&c.UploadLimit, bytesize.Parse), "download-limit": into(&c.DownloadLimit, bytesize.Parse),
		"position": into(&c.Position, parseCount), "publish": into(&c.Publish, parseOnOff), "tags": into(&c.Tags, parseTags),
		"ratio": into(&c.RatioLimit, parseAmountOrDefault), "public": into(&c.Public, parseOnOff),
	})
	if err != nil {
		return err
	} else if len(args) == 0 {
		return usageErrorf("%.80q is not NAME=VALUE, and none follows it", infohash)
	}
	line, err := native.Send[torrentLine](ctx, daemon, http.MethodPatch, torrentPath(infohash), c)
	if err != nil {
		return err
	}
	return out.print(line)
}

// setters maps the name of each setting to a function that parses and stores its value.
type setters map[string]func(value string) error

// into returns a setter that parses a value, and points field at the result.
func into[T any](field **T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		value, err := parse(text)
		*field = &value
		return err
	}
}

// assign passes each NAME=VALUE argument to the setter of that name.
func assign(args []string, known setters) error {
	for _, arg := range args {
		name, value, hasValue := strings.Cut(arg, "=")
		if known[name] == nil || !hasValue {
			return usageErrorf("%.80q is not NAME=VALUE with one of %s", arg, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		if err := known[name](value); err != nil {
			return usageErrorf("%s: %w", name, err)
		}
	}
	return nil
}

func parseAmount(text string) (float64, error) {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || !(n >= 0) || math.IsInf(n, 1) {
		return 0, errors.New("write a number that is 0 or more, like 1.5")
	}
	return n, nil
}

// parseAmountOrDefault reads "default" as -1, which tells the API to remove the setting.
func parseAmountOrDefault(text string) (float64, error) {
	if text == "default" {
		return -1, nil
	}
	return parseAmount(text)
}

var currencyCode = regexp.MustCompile(`^[A-Za-z]{3}$`)

func parseCurrency(text string) (string, error) {
	if !currencyCode.MatchString(text) {
		return "", errors.New("write a code of three letters, like EUR")
	}
	return strings.ToUpper(text), nil
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, errors.New("write a whole number")
	}
	return n, nil
}

func parseTags(text string) ([]string, error) {
	tags := strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
	return tags, cluster.CheckTags(tags)
}

func parseOnOff(text string) (bool, error) {
	var o onOff
	err := o.Set(text)
	return bool(o), err
}

type settingsLine model.Settings

func (s settingsLine) String() string {
	var line strings.Builder
	fmt.Fprintf(&line, "upload-limit=%s download-limit=%s ratio=%v max-downloads=%d price=%v border=%s",
		bytesize.Format(*s.UploadLimit), bytesize.Format(*s.DownloadLimit), *s.RatioLimit, *s.MaxDownloads, *s.Price, *s.Border)
	if s.Currency != nil { // An older daemon, which still runs after an upgrade, sends no currency.
		line.WriteString(" currency=" + *s.Currency)
	}
	for _, source := range pricedSources() {
		if price, ok := s.Prices[source]; ok {
			fmt.Fprintf(&line, " price-%s=%v", source, price)
		}
	}
	return line.String()
}
