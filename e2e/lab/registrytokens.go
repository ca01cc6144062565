package lab

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// registryLeeway is how long after its end docker-registry still accepts a token.
const registryLeeway = time.Minute

// A TokenServer gives out the tokens that docker-registry accepts. Anyone may pull from a repository
// below public/, and only User from any other.
type TokenServer struct {
	User, Password string
	// Life is how long the registry accepts a token, give or take a second. The answer claims 60 s.
	Life time.Duration

	key         *ecdsa.PrivateKey
	certificate []byte
}

// Auth makes the server's key, and returns the settings of a registry that finds it at the URL realm.
func (t *TokenServer) Auth(home, realm string) (_ string, err error) {
	t.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", err
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	t.certificate, err = x509.CreateCertificate(rand.Reader, template, template, &t.key.PublicKey, t.key)
	if err != nil {
		return "", err
	}
	path := filepath.Join(home, "tokens.pem")
	settings := fmt.Sprintf("auth: {token: {realm: %q, service: lab, issuer: lab, rootcertbundle: %q}}", realm, path)
	return settings, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: t.certificate}), 0o644)
}

func (t *TokenServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	user, password, loggedIn := r.BasicAuth()
	if r.Method != http.MethodGet || loggedIn && (user != t.User || password != t.Password) {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	var access []string
	for _, scope := range r.URL.Query()["scope"] {
		name := strings.TrimSuffix(strings.TrimPrefix(scope, "repository:"), ":pull")
		if loggedIn || strings.HasPrefix(name, "public/") {
			access = append(access, fmt.Sprintf(`{"type":"repository","name":%q,"actions":["pull"]}`, name))
		}
	}
	encode := base64.RawURLEncoding.EncodeToString
	header := fmt.Appendf(nil, `{"typ":"JWT","alg":"ES256","x5c":[%q]}`, base64.StdEncoding.EncodeToString(t.certificate))
	claims := fmt.Appendf(nil, `{"iss":"lab","aud":"lab","exp":%d,"access":[%s]}`, time.Now().Add(t.Life-registryLeeway).Unix(), strings.Join(access, ","))
	signed := encode(header) + "." + encode(claims)
	sum := sha256.Sum256([]byte(signed))
	x, y, err := ecdsa.Sign(rand.Reader, t.key, sum[:])
	if err != nil {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	token, _ := json.Marshal(signed + "." + encode(append(x.FillBytes(make([]byte, 32)), y.FillBytes(make([]byte, 32))...))) // A string cannot fail.
	fmt.Fprintf(w, `{"token":%s,"expires_in":60}`, token)
}
