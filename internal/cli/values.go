package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"hither/internal/base/bytesize"
)

// This file has the kinds of value that the flags of many commands take.

// A size is a flag's number of bytes, or of bytes a second.
type size int64

func (s *size) Set(value string) error {
	n, err := bytesize.Parse(value)
	if err == nil {
		*s = size(n)
	}
	return err
}

func (s *size) String() string { return bytesize.Format(int64(*s)) }

// Type names the value in help.
func (*size) Type() string { return "SIZE" }

// An onOff is a switch that takes a word, as in --locality off.
type onOff bool

func (o *onOff) Set(value string) error {
	switch strings.ToLower(strings.TrimSpace(value)) {
	case "on", "true", "yes", "1":
		*o = true
	case "off", "false", "no", "0":
		*o = false
	default:
		return errors.New("write on or off")
	}
	return nil
}

func (o *onOff) String() string {
	if *o {
		return "on"
	}
	return "off"
}

func (*onOff) Type() string { return "on|off" }

// A wholeNumber is a flag's value within bounds.
type wholeNumber struct{ value, least, most uint64 }

// Set reads a decimal number.
func (n *wholeNumber) Set(text string) error {
	value, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil || value < n.least || value > n.most {
		return fmt.Errorf("write a whole number from %d to %d", n.least, n.most)
	}
	n.value = value
	return nil
}

func (n *wholeNumber) String() string { return strconv.FormatUint(n.value, 10) }

// Type names the value in help.
func (*wholeNumber) Type() string { return "N" }
