package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

// planReport is the cheapest plan, and with named providers all the mixes.
type planReport struct {
	planSummary
	Mixes []mixSummary `json:"mixes,omitempty"`

	providers []cluster.Provider
}

type planSummary struct {
	Protocol    string         `json:"protocol"`
	Private     int            `json:"private"`
	Public      int            `json:"public"`
	Crash       int            `json:"crash"`
	Byzantine   int            `json:"byzantine"`
	PublicCrash int            `json:"public_crash"`
	Modes       []cluster.Mode `json:"modes"`
	Quorums     quorumSummary  `json:"quorums"`
	PaxosSize   int            `json:"paxos_size"`
	PBFTSize    int            `json:"pbft_size"`
	Init        string         `json:"init"`

	shape cluster.Shape
}

type quorumSummary struct {
	Lion             int `json:"lion,omitempty"`
	Proxy            int `json:"proxy,omitempty"`
	Proxies          int `json:"proxies,omitempty"`
	ViewChange       int `json:"view_change"`
	ViewChangePublic int `json:"view_change_public"`
}

type mixSummary struct {
	Rent     map[string]int `json:"rent"`
	Price    json.Number    `json:"price"`
	Survives bool           `json:"survives_provider_loss"`
	planSummary
}

func newPlanReport(plans []cluster.Plan, providers []cluster.Provider) planReport {
	report := planReport{planSummary: summarize(plans[0].Shape), providers: providers}
	if report.Public == 0 || providers[0].Name == "" {
		return report
	}
	for _, plan := range plans {
		digits, _ := plan.Price.FloatPrec()
		mix := mixSummary{map[string]int{}, json.Number(plan.Price.FloatString(digits)), plan.SurvivesProviderLoss, summarize(plan.Shape)}
		for i, n := range plan.Rent {
			mix.Rent[providers[i].Name] = n
		}
		report.Mixes = append(report.Mixes, mix)
	}
	return report
}

func summarize(s cluster.Shape) planSummary {
	faults := s.Crash + s.Byzantine + s.PublicCrash
	p := planSummary{
		Protocol: "seemore", Private: s.Private, Public: s.Public,
		Crash: s.Crash, Byzantine: s.Byzantine, PublicCrash: s.PublicCrash,
		Modes: s.Modes(), PaxosSize: 2*faults + 1, PBFTSize: 3*faults + 1, shape: s,
		Init: fmt.Sprintf("seemore init cluster --private %d --public %d --crash %d --byzantine %d", s.Private, s.Public, s.Crash, s.Byzantine),
	}
	if s.PublicCrash > 0 {
		p.Init += fmt.Sprintf(" --public-crash %d", s.PublicCrash)
	}
	if s.Public == 0 {
		p.Protocol = "paxos"
	} else if s.Private == 0 {
		p.Protocol = "pbft"
	}
	p.Quorums.ViewChange, p.Quorums.ViewChangePublic = s.ViewChangeQuorum()
	if s.Supports(cluster.Lion) {
		p.Quorums.Lion = s.LionQuorum()
	}
	if s.Supports(cluster.Peacock) {
		p.Quorums.Proxy, p.Quorums.Proxies = s.ProxyQuorum(), s.Proxies()
	}
	return p
}

func (r planReport) print(w io.Writer) {
	rent := count(r.Public, "public replica", "public replicas")
	switch r.Protocol {
	case "paxos":
		fmt.Fprintln(w, "Rent nothing: S ≥ 2c + 1, so the private cloud can run Paxos by itself.")
	case "pbft":
		fmt.Fprintf(w, "Rent %s and run PBFT on them alone: S ≤ c, so the private cloud is of no use.\n", rent)
	default:
		fmt.Fprintf(w, "Rent %s.\n", rent)
	}
	if len(r.Mixes) > 0 {
		r.printMixes(w)
	}
	fmt.Fprintln(w)
	printTable(w, r.rows())
	if r.Public > 0 && r.Byzantine == 0 {
		fmt.Fprintln(w, "\nThis cluster tolerates no liar: it trusts every rented replica. To tolerate one, plan with --byzantine 1.")
	}
	if r.shape.CheckLocalCommit() == nil {
		fmt.Fprintf(w, "\nEach write waits for a round trip to the public cloud. With --local-commit it does not:\n%s\n", localCommitTerms)
	}
	fmt.Fprintf(w, "\nTo make it on this machine (for real hosts, give addresses in place of the counts):\n  %s\n", r.Init)
	if i := slices.IndexFunc(r.Mixes, func(m mixSummary) bool { return m.Survives }); i > 0 {
		fmt.Fprintf(w, "Or mix %d, the cheapest that survives losing a provider:\n  %s\n", i+1, r.Mixes[i].Init)
	}
}

func (r planReport) printMixes(w io.Writer) {
	rows := []string{"\nMIX\tRENT\tPRICE\tLIARS\tPUBLIC CRASHES\tSURVIVES LOSING A PROVIDER"}
	survives := map[bool]string{true: "yes", false: "no"}
	for i, mix := range r.Mixes {
		var parts []string
		for _, p := range r.providers {
			if n := mix.Rent[p.Name]; n > 0 {
				parts = append(parts, fmt.Sprintf("%d %s", n, printable(p.Name)))
			}
		}
		rows = append(rows, fmt.Sprintf("%d\t%s\t%s\t%d\t%d\t%s",
			i+1, strings.Join(parts, " + "), mix.Price, mix.Byzantine, mix.PublicCrash, survives[mix.Survives]))
	}
	printTable(w, rows)
	if !slices.ContainsFunc(r.Mixes, func(m mixSummary) bool { return m.Survives }) {
		fmt.Fprintln(w, "No mix of these providers survives losing a whole one.")
	}
	fmt.Fprint(w, "\nMix 1 in full:")
}

func (p planSummary) rows() []string {
	q, size := p.Quorums, p.shape.Size()
	rows := []string{
		fmt.Sprintf("Cluster\t%s", describeSize(p.shape)),
		"Tolerates\t" + describeFaults(p.shape),
		"Modes\t" + describeModes(p.shape, p.shape.CheckMode(cluster.Dog)),
	}
	if q.Lion > 0 {
		rows = append(rows, fmt.Sprintf("Lion quorum\t%d of %d", q.Lion, size))
	}
	if q.Proxy > 0 {
		rows = append(rows, fmt.Sprintf("Proxy quorum\t%d of %d proxies", q.Proxy, q.Proxies))
	}
	viewChange := fmt.Sprintf("View change\t%d of %d", q.ViewChange, size)
	if q.ViewChangePublic > 0 && p.Private > 0 {
		viewChange += fmt.Sprintf(", at least %d of them public", q.ViewChangePublic)
	}
	return append(rows, viewChange,
		fmt.Sprintf("For as many faults\tPaxos takes %d, all trusted; PBFT takes %d", p.PaxosSize, p.PBFTSize))
}
