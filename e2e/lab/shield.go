package lab

import (
	"context"
	"fmt"
)

// StartShield starts hither shield on the router's interface to the site, and waits until it
// captures packets. The caller must Kill it.
func (l *Lab) StartShield(ctx context.Context, s *Site, home string, flags ...string) (*Process, error) {
	p, err := s.Router().Start(l.Command(home, append([]string{"shield", "--json", "--interface", s.bridge}, flags...)...))
	if err != nil {
		return nil, err
	}
	if _, err := p.Event(ctx, "watching"); err != nil {
		p.Kill()
		return nil, fmt.Errorf("%w\n%s", err, p.Report())
	}
	return p, nil
}
