package routes

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/gosnmp/gosnmp"

	"hither/internal/base/sleep"
)

const (
	// A request is given up after three tries of two seconds, so that a dead agent shows soon and one lost packet
	// does not spoil a walk.
	snmpWait    = 2 * time.Second
	snmpRetries = 2
)

var (
	hashes = map[string]gosnmp.SnmpV3AuthProtocol{
		"md5": gosnmp.MD5, "sha": gosnmp.SHA, "sha224": gosnmp.SHA224, "sha256": gosnmp.SHA256, "sha384": gosnmp.SHA384, "sha512": gosnmp.SHA512,
	}
	ciphers = map[string]gosnmp.SnmpV3PrivProtocol{
		"des": gosnmp.DES, "aes": gosnmp.AES, "aes192": gosnmp.AES192, "aes256": gosnmp.AES256, "aes192c": gosnmp.AES192C, "aes256c": gosnmp.AES256C,
	}
)

// protocolName normalises the name of a hash or a cipher, so that SHA-256 means sha256.
func protocolName(s string) string { return strings.ToLower(strings.ReplaceAll(s, "-", "")) }

// pollAgent reads an SNMP agent's table into s at intervals, until ctx ends.
func pollAgent(ctx context.Context, s *source, agent netip.AddrPort, p Poller) {
	for pause := backoff(0); ; {
		started, wait := time.Now(), p.Interval
		t, err := walkAgent(p.client(ctx, agent))
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			pause = 0
			s.replace(t, started)
		default:
			// A walk that fails late has cost the router much, so the pause is at least as long as the walk took.
			wait = min(wait, max(pause.next(), time.Since(started)))
			s.markFailed(err)
		}
		if !sleep.For(ctx, wait) {
			return
		}
	}
}

func (p Poller) client(ctx context.Context, agent netip.AddrPort) *gosnmp.GoSNMP {
	client := &gosnmp.GoSNMP{
		Context: ctx, Target: agent.Addr().String(), Port: agent.Port(), Version: gosnmp.Version2c, Community: p.Community,
		Timeout: snmpWait, Retries: snmpRetries,
	}
	if p.User == "" {
		return client
	}
	user := &gosnmp.UsmSecurityParameters{UserName: p.User, AuthenticationProtocol: gosnmp.NoAuth, PrivacyProtocol: gosnmp.NoPriv}
	client.Version, client.Community, client.SecurityModel, client.SecurityParameters = gosnmp.Version3, "", gosnmp.UserSecurityModel, user
	if p.AuthPassword != "" {
		client.MsgFlags, user.AuthenticationProtocol, user.AuthenticationPassphrase = gosnmp.AuthNoPriv, hashes[protocolName(p.Auth)], p.AuthPassword
	}
	if p.PrivPassword != "" {
		client.MsgFlags, user.PrivacyProtocol, user.PrivacyPassphrase = gosnmp.AuthPriv, ciphers[protocolName(p.Priv)], p.PrivPassword
	}
	return client
}

// walkAgent reads an agent's whole table of BGP paths. It returns an error, and never a part of the table.
func walkAgent(client *gosnmp.GoSNMP) (*table, error) {
	if err := client.Connect(); err != nil {
		return nil, err
	}
	conn := client.Conn
	defer conn.Close()
	defer context.AfterFunc(client.Context, func() { conn.Close() })()

	// The MIB is checked before and after the walk, because an agent whose BGP daemon is down, or dies meanwhile,
	// only seems to have no more rows.
	if err := checkBGPMIB(client); err != nil {
		return nil, err
	}
	rows, w := mibRows{}, walker{client: client, batch: snmpBatch}
	columns := []*column{{root: columnPath}, {root: columnMED}, {root: columnPref}, {root: columnCalcPref}, {root: columnBest}}
	for _, c := range columns {
		if err := w.walk(c, func(cell gosnmp.SnmpPDU) error { return rows.add(c.root, cell) }); err != nil {
			return nil, fmt.Errorf("walking %s: %w, after %d rows", c.root, err, c.cells)
		}
	}
	if err := checkBGPMIB(client); err != nil {
		return nil, err
	}
	if err := w.confirmEnds(columns); err != nil {
		return nil, err
	}
	if err := rows.checkEnds(columns); err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, errors.New("the agent shows no routes; check that the router has some, and let this community or user read 1.3.6.1.2.1.15.6")
	}
	return rows.table()
}

func checkBGPMIB(client *gosnmp.GoSNMP) error {
	answer, err := client.Get([]string{oidLocalAS})
	if err != nil {
		return fmt.Errorf("%w; check the address, and the community or the user and passwords", withoutAddresses(err))
	}
	if answer.Error != gosnmp.NoError {
		return fmt.Errorf("the agent answers %s; let this community or user read 1.3.6.1.2.1.15", answer.Error)
	}
	if len(answer.Variables) != 1 || answer.Variables[0].Value == nil {
		return errors.New("the agent shows no BGP4-MIB; enable it on the router, and let this community or user read 1.3.6.1.2.1.15")
	}
	return nil
}
