package retry

import (
	"net/http"
	"testing"
	"time"
)

func TestResetIsWhenTheSpentQuotasAreRenewed(t *testing.T) {
	for header, seconds := range map[string]time.Duration{
		`"api";r=0;t=55`:                       55,
		`"day";r=900;t=8000, "burst";r=0; t=2`: 2,
		`"a";r=0;t=3,"b";r=0;t=9`:              9,
		`limit=100, remaining=0, reset=50`:     50,
		`"api";r=0;t=99999999999999999999`:     0,
		`"api";r=0;t=-1`:                       0,
		``:                                     0,
	} {
		if got := Reset(http.Header{"Ratelimit": {header}}); got != seconds*time.Second {
			t.Errorf("%s gives %v, want %d s", header, got, seconds)
		}
	}
}
