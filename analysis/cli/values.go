package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// value is a flag that knows whether it was given, so that it can override a file.
type value[T any] struct {
	v     T
	given bool
	kind  string
	parse func(string) (T, error)
}

func (v *value[T]) Type() string { return v.kind }

func (v *value[T]) String() string {
	if !v.given {
		return ""
	}
	return fmt.Sprint(v.v)
}

func (v *value[T]) Set(text string) (err error) {
	v.v, err = v.parse(strings.TrimSpace(text))
	v.given = true
	return err
}

// override stores the flag's value, if it was given. A flag that the command lacks is nil.
func (v *value[T]) override(field *T) {
	if v.isGiven() {
		*field = v.v
	}
}

func (v *value[T]) isGiven() bool { return v != nil && v.given }

func addFlag[T any](cmd *cobra.Command, name, kind, usage string, parse func(string) (T, error)) *value[T] {
	v := &value[T]{kind: kind, parse: parse}
	cmd.Flags().Var(v, name, usage)
	return v
}

// countFlag refuses numbers below least itself, since the library reads 0 as "the default".
func countFlag(cmd *cobra.Command, name string, least int, usage string) *value[int] {
	return addFlag(cmd, name, "N", usage, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if errors.Is(err, strconv.ErrRange) {
			return 0, errors.New("the number is out of range")
		}
		if err != nil || n < least {
			return 0, fmt.Errorf("give a whole number of at least %d", least)
		}
		return n, nil
	})
}

func numberFlag(cmd *cobra.Command, name, usage string) *value[float64] {
	return addFlag(cmd, name, "NUMBER", usage, parseNumber)
}

func parseNumber(text string) (float64, error) {
	x, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil {
		return 0, errors.New("give a plain number, such as 12.5")
	}
	return x, nil
}

func parseNumbers(text string) ([]float64, error) {
	var numbers []float64
	for field := range strings.SplitSeq(text, ",") {
		x, err := parseNumber(field)
		if err != nil {
			return nil, errors.New("give numbers with commas between them, such as 1,2.5")
		}
		numbers = append(numbers, x)
	}
	return numbers, nil
}

func durationFlag(cmd *cobra.Command, name, usage string) *value[time.Duration] {
	return addFlag(cmd, name, "TIME", usage, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
		if err != nil {
			return 0, errors.New("give a time of at most 24h with its unit, such as 40ms or 1.5s")
		}
		return d, nil
	})
}

// choiceFlag accepts one of the choices, in any letter case, and offers them to shell completion.
func choiceFlag[T ~string](cmd *cobra.Command, name, usage string, choices ...T) *value[T] {
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	list := strings.Join(names, ", ")
	v := addFlag(cmd, name, "NAME", usage+": "+list, func(text string) (T, error) {
		if choice := T(strings.ToLower(text)); slices.Contains(choices, choice) {
			return choice, nil
		}
		return "", fmt.Errorf("use one of %s", list)
	})
	complete(cmd, name, names)
	return v
}

func complete(cmd *cobra.Command, flag string, names []string) {
	// This fails only for a flag that doesn't exist or has a completion already.
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp))
}
