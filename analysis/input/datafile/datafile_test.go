package datafile_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

func open(t *testing.T, r io.Reader) *datafile.File {
	t.Helper()
	file, err := datafile.Open(datafile.Stdin, r)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func all(lines *datafile.Lines) (read []datafile.Line) {
	for line, ok := lines.Next(); ok; line, ok = lines.Next() {
		read = append(read, line)
	}
	return read
}

func compressed(text string) string {
	var buffer bytes.Buffer
	w := gzip.NewWriter(&buffer)
	_, _ = w.Write([]byte(text))
	w.Close()
	return buffer.String()
}

func TestEveryEncodingGivesTheSameLines(t *testing.T) {
	const text = "one é\n\ntwo\n"
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
		return encoded
	}
	for name, content := range map[string]string{
		"plain":            text,
		"marked":           "\ufeff" + text,
		"CRLF":             strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE":         wide(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         wide(unicode.BigEndian, unicode.UseBOM),
		"gzip of UTF-16":   compressed(wide(unicode.LittleEndian, unicode.UseBOM)),
		"two gzip members": compressed("one é\n\n") + compressed("\ufefftwo\n"),
	} {
		want := []datafile.Line{{Number: 1, Text: "one é"}, {Number: 3, Text: "two"}}
		for _, r := range []io.Reader{strings.NewReader(content), iotest.OneByteReader(strings.NewReader(content))} {
			if diff := cmp.Diff(want, all(open(t, r).Lines)); diff != "" {
				t.Errorf("%s: %s", name, diff)
			}
		}
	}
}

func TestALongLineIsReportedAndTheNextIsRead(t *testing.T) {
	lines := all(open(t, strings.NewReader(strings.Repeat("a", datafile.MaxLine)+"\n"+strings.Repeat("b", datafile.MaxLine+1)+"\nc")).Lines)
	if len(lines) != 3 || lines[0].Fault != nil || !errors.Is(lines[1].Fault, datafile.ErrTooLong) || len(lines[1].Text) > 100 ||
		lines[2] != (datafile.Line{Number: 3, Text: "c", Unended: true}) {
		t.Errorf("got %.60v", lines)
	}
}

func TestACompressedFileThatEndsEarlyIsCutOff(t *testing.T) {
	whole := compressed(strings.Repeat("a line\n", 1000) + "0123456789abcdefghijklmnopqrstuvwxyz\n")
	file := open(t, strings.NewReader(whole[:len(whole)-20]))
	lines := all(file.Lines)
	if len(lines) != 1001 || !errors.Is(lines[1000].Fault, datafile.ErrCutOff) || file.Err() != nil {
		t.Errorf("got %d lines, the last %v, and error %v", len(lines), lines[len(lines)-1], file.Err())
	}
}

func TestEverySpellingOfATime(t *testing.T) {
	want := time.Date(2024, 5, 21, 14, 3, 9, 0, time.UTC)
	for fraction, spellings := range map[time.Duration][]string{
		0: {
			"2024-05-21T14:03:09Z", "2024-05-21 14:03:09", "2024-05-21t16:03:09+02:00", "2024-05-21 09:03:09-05", "2024/05/21 14:03:09",
			"21/May/2024:10:03:09 -0400", "[21/MAY/2024:14:03:09 +0000]", "Tue, 21 May 2024 14:03:09 GMT", "Tue May 21 14:03:09 2024",
			"Tue May 21 10:03:09 EDT 2024", "5/21/2024 2:03:09 PM", "5/21/24, 2:03:09\u202fp.m.", "21/05/2024 14:03:09", "21.05.2024 14.03.09",
			"21-May-24 14:03:09", "May 21st, 2024 at 2:03:09 pm", "20240521T140309Z", "20240521140309", "1716300189", "1,716,300,189",
			"2024-05-21 19:33:09 +0530 IST m=+0.01", "Tue May 21 2024 16:03:09 GMT+0200 (Central European Summer Time)", "1.716300189e9",
			"2024-05-21T16:03:09+02:00[Europe/Paris]", "2024年5月21日 14:03:09",
		},
		250 * time.Millisecond: {
			"2024-05-21 14:03:09,25", "2024-05-21T14:03:09.2500000000Z", "21/May/2024:14:03:09.250", "May 21, 2024 @ 14:03:09.250",
			"1716300189.25", "1716300189,25", "1716300189250", "1716300189250000", "1716300189250000000",
		},
	} {
		for _, text := range spellings {
			if got, err := new(datafile.Clock).Parse(text); err != nil || !got.Equal(want.Add(fraction)) {
				t.Errorf("%q gives %v, %v", text, got, err)
			}
		}
	}
	for _, text := range []string{"", "-", "NaN", "GET", "2024-02-30 10:00:00", "2024-05-21 25:00:00", "10.0.0.1", "17:03.9", "8.07E+08", "-5", "1e300"} {
		if got, err := new(datafile.Clock).Parse(text); err == nil {
			t.Errorf("%q gives %v", text, got)
		}
	}
}

func TestTheOrderOfDayAndMonthIsNeverGuessedWhereItMatters(t *testing.T) {
	gap := func(c *datafile.Clock, first, second string) (time.Duration, error) {
		from, _ := c.Parse(first)
		to, err := c.Parse(second)
		return to.Sub(from), err
	}
	var ambiguity *datafile.AmbiguityError
	if _, err := gap(new(datafile.Clock), "01/02/2024 23:00", "02/02/2024 01:00"); !errors.As(err, &ambiguity) {
		t.Errorf("two unclear dates give %v", err)
	}
	if got, err := gap(new(datafile.Clock), "01/02/2024 21:00", "01/02/2024 23:00"); got != 2*time.Hour || err != nil {
		t.Errorf("one unclear date gives %v, %v", got, err)
	}
	taught := new(datafile.Clock)
	if err := taught.Learn([]string{"01/02/2024 23:00", "13/02/2024 01:00"}); err != nil {
		t.Fatal(err)
	}
	if got, err := gap(taught, "01/02/2024 23:00", "02/02/2024 01:00"); got != 2*time.Hour || err != nil {
		t.Errorf("after a clear date they give %v, %v", got, err)
	}
	if got, err := gap(new(datafile.Clock), "23:00:00", "01:00:00"); got != 2*time.Hour || err != nil {
		t.Errorf("times of day across midnight give %v, %v", got, err)
	}
}

func TestNumbers(t *testing.T) {
	for _, c := range []struct {
		mark datafile.Decimal
		text string
		want float64
	}{
		{"", "0,125", 0.125}, {"", "1,5", 1.5}, {"", "1.234,5", 1234.5}, {"", "1,234.5", 1234.5}, {"", "1\u00a0234", 1234},
		{"", "1,234,567", 1234567}, {"", "1,5E+3", 1500}, {datafile.Comma, "1.234", 1234}, {datafile.Comma, "1,234", 1.234},
		{datafile.Point, "1,234", 1234}, {datafile.Point, "1.234", 1.234},
	} {
		if got, err := c.mark.Number(c.text); got != c.want || err != nil {
			t.Errorf("%q with mark %q gives %v, %v", c.text, c.mark, got, err)
		}
	}
	var ambiguity *datafile.AmbiguityError
	if _, err := datafile.Decimal("").Number("1,234"); !errors.As(err, &ambiguity) {
		t.Errorf("1,234 gives %v", err)
	}
	if got, err := datafile.Decimal("").Count("1.234"); got != 1234 || err != nil {
		t.Errorf("a count of 1.234 gives %v, %v", got, err)
	}
}

func place(header []string, name string) int {
	return slices.IndexFunc(header, func(heading string) bool { return datafile.PlainName(heading) == name })
}

func TestTables(t *testing.T) {
	want := [][]string{{"1", "a b"}, {"2", "c"}}
	for _, text := range []string{
		"time,url\n1,a b\n2,c",
		"Traffic, by time\nsep=;\n\n\"Time\"; URL ;\n1;\"a b\";\n;;\n2;c;\n",
		"Time,\ntime,url\n1,a b\ntime,url\n# note\n2,c\n",
		"url\ttime\tnote\na b\t1\t\"two\nlines\"\nc\t2\t5\" disk\n",
		"#Version: 1.0\n#Fields: time url\n1 \"a b\"\n2   c\n",
		"#Fields: time url\n1 \"a b\"\n#Software: IIS\n#Fields: url port time\nc 80 2\n",
		"time,url\n1,a b\nurl,time\nc,2\n",
	} {
		table := datafile.FindTable(datafile.NewLines(strings.NewReader(text)), func(names []string) bool { return place(names, "time") >= 0 })
		if table == nil {
			t.Errorf("%q has no header", text)
			continue
		}
		var got [][]string
		for row, ok := table.Next(); ok && row.Fault == nil && place(table.Header, "url") >= 0; row, ok = table.Next() {
			got = append(got, []string{row.Cells[place(table.Header, "time")], row.Cells[place(table.Header, "url")]})
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%q: %s", text, diff)
		}
	}
}

func FuzzClock(f *testing.F) {
	for _, seed := range []string{"2024-05-21T14:03:09.25+02:00", "21/May/2024:10:03:09 -0400", "5/21/24 2:03 PM", "1716300189,25", "20240521140309"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := new(datafile.Clock).Parse(text)
		if err == nil && (got.Year() < 1969 || got.Year() > 2200) {
			t.Errorf("%q gives %v", text, got)
		}
	})
}

func FuzzTable(f *testing.F) {
	f.Add("title\r\ntime;url\r\n1,5;\"a\"\"\nb\"\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		table := datafile.FindTable(datafile.NewLines(strings.NewReader(text)), func(names []string) bool { return place(names, "time") >= 0 })
		if table == nil {
			return
		}
		table.Sample()
		for row, ok := table.Next(); ok; row, ok = table.Next() {
			if row.Fault == nil && len(row.Cells) < len(table.Header) {
				t.Errorf("%q has %d cells under %q", row.Text, len(row.Cells), table.Header)
			}
		}
	})
}
