package column

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// Names are those that a column may have, as plain names, with the most preferred first. A unit may follow one.
type Names []string

// The usual names of what a log or a series holds.
var (
	Starts = Names(strings.Fields(`starttime startutc arrivaltime arrival arrivedat arrivals startedat start edgestarttimestamp
		starttimestamp startts started begin begintime requeststart requeststarttime eventstart`))
	Ends = Names(strings.Fields(`endtime endutc endedat finishedat completedat end edgeendtimestamp endtimestamp endts ended finish
		finished finishtime completed completiontime stop stoptime requestend requestendtime eventend`))
	Times = slices.Concat(Starts, strings.Fields(`timestamp ts datetime msec timeiso8601 timelocal time timeutc timestamputc date
		eventtime requesttime requesttimestamp timegenerated receivedat createdat epoch unixtime unixtimestamp seconds t period minute
		minutes min second sec hour hours times s bucket interval window day offset`), Ends, Names{datafile.PlainName(datafile.StampKey)})

	// PodDurations are the upstream's share of Durations, and stand for them where there is nothing better.
	PodDurations = Names(strings.Fields(`targetprocessingtime upstreamresponsetime urt upstreamservicetime upstreamlatency upstreamtime
		upstreamduration originduration latenciesproxy originresponseduration originresponsetime`))
	Durations = slices.Concat(Names(strings.Fields(`duration requestduration requesttime responsetime latency responselatency elapsed
		elapsedtime timetaken took totaltime rt reqtime resptime processingtime servicetime eventduration latenciesrequest requestlatency
		timetolastbyte dur`)),
		PodDurations, Names{"edgetimetofirstbyte", "service", "time"})

	Sizes = Names(strings.Fields(`bytes bodybytessent bytessent sentbytes responsebytes respbytes responsesize responsesizebytes
		responselength responsebodybytes httpresponsebodybytes httpresponsebytes bodybytes bytesout scbytes downstreamcontentsize
		edgeresponsebytes edgeresponsebodybytes sizebytes sizeinbytes size bytesread contentlength`))
	URLs = Names(strings.Fields(`url uri path requesturi requesturl requestpath csuristem urlpath urloriginal clientrequesturi
		clientrequestpath xenvoyoriginpath httptarget endpoint route request key`))
	Statuses = Names(strings.Fields(`status statuscode responsecode responsestatus httpstatus scstatus elbstatuscode downstreamstatus
		edgeresponsestatus response code`))
	Upstreams = Names(strings.Fields(`upstreamcluster proxyupstreamname servicename backendname backend service clientrequesthost containername`))
	Pods      = Names(strings.Fields(`upstreamaddr upstreamaddress upstreamhost serviceaddr serviceurl triesip upstreampod targetport
		upstream dyno pod podname`))

	// Weights say how many requests a sampled row stands for, or the share of them that was kept.
	Weights = Names(strings.Fields(`samplerate samplingrate sampleinterval samplinginterval sampleweight samplingweight samplefactor itemcount
		adjustedcount sampleratio samplingratio sampleprobability samplingprobability samplepercent samplingpercent samplingpercentage`))

	// Counts are of the requests in an interval, Rates of those in a second, and MinuteRates of those in a minute.
	Counts      = Names(strings.Fields(`count requests requestcount numrequests totalrequests hits arrivals doccount reqs total sum n`))
	Rates       = Names(strings.Fields(`rate rps qps requestspersecond requestss reqsec requestssec requestrate persecond`))
	MinuteRates = Names(strings.Fields(`requestsperminute rpm reqmin requestsmin`))
)

// containers are the objects that only hold a request's own keys. A key in any other, such as db.duration, is the last choice.
var containers = strings.Fields(`request response req res http httprequest httpresponse jsonpayload payload fields attributes source log
	logprocessed data event properties message line body record nginx access json tags`)

// Match is a column that has one of the names looked for.
type Match struct {
	Index int
	// Name is the one looked for, and Unit the one that follows it in the header, if any.
	Name string
	Unit time.Duration
	// Foreign says that the key is inside an object which may be about something else.
	Foreign bool
}

// None is the Match of a column that is not there.
var None = Match{Index: datafile.NoColumn}

// Found reports whether the column is there.
func (m Match) Found() bool { return m.Index != datafile.NoColumn }

// Split parts "durationms" or "durationinms". The name is empty if it is not among these.
func (names Names) Split(plain string) (string, time.Duration) {
	if slices.Contains(names, plain) {
		return plain, 0
	}
	for _, name := range names {
		if rest, found := strings.CutPrefix(plain, name); found && len(name) > 1 {
			if unit := durationUnits[strings.TrimPrefix(rest, "in")]; unit != 0 {
				return name, unit
			}
		}
	}
	return "", 0
}

// In returns the columns with one of the names, the most preferred first. A nested key also goes by its last parts.
func (names Names) In(header []string) []Match {
	var whole, nested []Match
	for i, heading := range header {
		for parent, rest, more := "", heading, true; more; parent, rest, more = strings.Cut(rest, ".") {
			name, unit := names.Split(datafile.PlainName(rest))
			if name == "" {
				name, unit = names.Split(datafile.PlainName(withoutRemark(rest)))
			}
			if name == "" {
				continue
			}
			if strings.EqualFold(rest, name+"s") {
				unit = 0 // a plural
			}
			if match := (Match{Index: i, Name: name, Unit: unit}); parent == "" {
				whole = append(whole, match)
			} else {
				match.Foreign = !slices.Contains(containers, datafile.PlainName(parent))
				nested = append(nested, match)
			}
			break
		}
	}
	rank := func(m Match) int {
		if m.Foreign {
			return len(names) + slices.Index(names, m.Name)
		}
		return slices.Index(names, m.Name)
	}
	found := slices.Concat(whole, nested)
	slices.SortStableFunc(found, func(a, b Match) int { return rank(a) - rank(b) })
	return found
}

// withoutRemark takes off what an export puts after a name: a letter for the type, as in bytes_d, or the zone.
func withoutRemark(heading string) string {
	if n := len(heading); n > 2 && heading[n-2] == '_' && heading[n-1] > '9' {
		return heading[:n-2]
	}
	return strings.TrimSuffix(strings.TrimRight(strings.ToLower(heading), ")]"), "utc")
}

// AnyIn reports whether a column has one of the names.
func (names Names) AnyIn(header []string) bool { return len(names.In(header)) > 0 }

// Unread as a chosen name leaves that column unread.
const Unread = "none"

// Or returns the name that the user chose, if there is one.
func (names Names) Or(chosen string) Names {
	if chosen == "" || chosen == Unread {
		return names
	}
	return Names{datafile.PlainName(chosen)}
}

// UnitInName reads the unit at the end of a name, such as wait_ms or "Wait (ms)".
func UnitInName(heading string) time.Duration {
	words := strings.FieldsFunc(heading, func(r rune) bool { return strings.ContainsRune(" _-.()[]", r) })
	if len(words) == 0 {
		return 0
	}
	return durationUnits[datafile.PlainName(words[len(words)-1])]
}

var ofARow = regexp.MustCompile(`^\d{5,}$|\d:\d\d:\d\d`)

// MayBeHeader tells a header from a row, which has a long number or a time of day in it.
func MayBeHeader(cells []string) bool { return !slices.ContainsFunc(cells, ofARow.MatchString) }
