//! Plumbing: offline HTML pages with tables and SVG charts. Every string given is escaped.
//!
//! ```
//! use vtrate_report::{Chart, Page, Series};
//!
//! let rate = Series::line("send rate", [(0.0, 150.0), (1.0, 900.0)]);
//! let mut page = Page::new("A <short> call");
//! page.table(["Frames", "Lost"], [["30", "0"]])
//!     .chart(&Chart::new("Rate (kbit/s)", "Time (s)").with(rate));
//! assert!(page.finish().contains("A &lt;short&gt; call"));
//! ```

mod axis;
mod chart;
mod svg;

use std::fmt::{self, Display, Write};

pub use chart::{Chart, Color, Series};
pub use svg::stacked_svg;

const STYLE: &str = "\
body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:1120px;\
margin:2em auto;padding:0 1em;overflow-wrap:break-word}\
h1{font-size:1.6em}h2{font-size:1.2em;margin-top:1.8em}h3{font-size:1em;margin:1.8em 0 0}\
.beside{display:flex;flex-wrap:wrap;align-items:end;margin:0}.beside svg{flex:1 1 360px;width:50%;margin:0}\
svg{display:block;width:100%;height:auto;margin:.6em 0}\
div{overflow-x:auto;margin:1em 0}summary{cursor:pointer}\
table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums}\
th,td{padding:.25em .35em;text-align:right;border-bottom:1px solid #dde2e8}\
figure{display:inline-block;vertical-align:top;width:300px;margin:.4em .8em .4em 0;font-size:13px}\
img{width:100%}th{background:#f2f4f7}th:first-child,td:first-child{text-align:left}";

/// Appends formatted text to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {
        $out.push_str(&format!($($format)*))
    };
}
use put;

/// Displays a value as text that is safe in HTML and XML, inside quoted attributes too.
struct Escaped<T>(T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = vtrate_text::printable(&self.0.to_string());
        text.chars().try_for_each(|letter| match letter {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            _ => f.write_char(letter),
        })
    }
}

/// One self-contained page: no script, and nothing to fetch.
#[derive(Debug)]
pub struct Page(String);

impl Page {
    /// A page that starts with its title.
    pub fn new(title: impl Display) -> Self {
        let title = Escaped(title);
        Self(format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
             <title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n"
        ))
    }

    /// Starts a section.
    pub fn heading(&mut self, text: impl Display) -> &mut Self {
        self.element("h2", text)
    }

    /// Starts a part of a section.
    pub fn subheading(&mut self, text: impl Display) -> &mut Self {
        self.element("h3", text)
    }

    /// Adds a paragraph.
    pub fn paragraph(&mut self, text: impl Display) -> &mut Self {
        self.element("p", text)
    }

    /// Adds a table. The first column is aligned left and the others right.
    pub fn table(
        &mut self,
        header: impl IntoIterator<Item: Display>,
        rows: impl IntoIterator<Item: IntoIterator<Item: Display>>,
    ) -> &mut Self {
        self.0.push_str("<div><table>");
        self.row("th", header);
        rows.into_iter().for_each(|cells| self.row("td", cells));
        self.0.push_str("</table></div>\n");
        self
    }

    /// Adds a chart as wide as the page.
    pub fn chart(&mut self, chart: &Chart) -> &mut Self {
        self.0.push_str(&stacked_svg(std::slice::from_ref(chart)));
        self
    }

    /// Adds two charts side by side; on a narrow screen, one below the other.
    pub fn charts_beside(&mut self, charts: &[Chart; 2]) -> &mut Self {
        let [left, right] = charts.each_ref().map(svg::half_svg);
        put!(self.0, "<div class=\"beside\">{left}{right}</div>\n");
        self
    }

    /// Adds a picture beside the one before it. `png` is the file in Base64.
    pub fn picture(&mut self, png: &str, caption: impl Display) -> &mut Self {
        let png = Escaped(png);
        put!(
            self.0,
            "<figure><img alt=\"\" src=\"data:image/png;base64,{png}\">"
        );
        self.element("figcaption", caption)
            .0
            .push_str("</figure>\n");
        self
    }

    /// Adds whatever `fill` adds, hidden until the reader clicks on `summary`.
    pub fn folded(&mut self, summary: impl Display, fill: impl FnOnce(&mut Self)) -> &mut Self {
        self.0.push_str("<details>");
        fill(self.element("summary", summary));
        self.0.push_str("</details>\n");
        self
    }

    /// The finished HTML.
    pub fn finish(self) -> String {
        self.0 + "</html>\n"
    }

    fn row(&mut self, tag: &str, cells: impl IntoIterator<Item: Display>) {
        self.0.push_str("<tr>");
        for cell in cells {
            self.element(tag, cell);
        }
        self.0.push_str("</tr>");
    }

    fn element(&mut self, tag: &str, text: impl Display) -> &mut Self {
        put!(self.0, "<{tag}>{}</{tag}>\n", Escaped(text));
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_everywhere() {
        let name = "\"><script>";
        let chart = Chart::new(name, name)
            .with(Series::line(name, [(0.0, 1.0)]))
            .lane(name, [(0.0..1.0, name)])
            .shade(name, Color::Grey, Some(0.0..1.0))
            .mark(0.5, name);
        let mut page = Page::new(name);
        page.subheading(name)
            .charts_beside(&[chart.clone(), chart.clone()]);
        page.heading(name).table([name], [[name]]).chart(&chart);
        page.folded(name, |page| _ = page.paragraph(name));
        let html = page.finish();
        assert!(!html.contains("<script"));
        assert!(html.contains("&quot;&gt;&lt;script&gt;"));
    }

    #[test]
    fn a_long_series_is_thinned_but_keeps_its_peak() {
        let draw = |peak| {
            let value = |i| if i == 123_457 { peak } else { f64::from(i % 2) };
            let points = (0..500_000).map(|i| (f64::from(i), value(i)));
            let chart = Chart::new("", "").y_range(0.0..10.0);
            stacked_svg(&[chart.with(Series::line("", points))])
        };
        assert!(draw(9.0).len() < 40_000);
        assert_ne!(draw(9.0), draw(1.0));
    }

    #[test]
    fn empty_and_undefined_series_draw_nothing_undefined() {
        let odd = [(0.0, f64::NAN), (f64::INFINITY, 1.0), (1.0, 0.0)];
        let charts = [
            Chart::new("", ""),
            Chart::new("", "").with(Series::area("", odd)),
        ];
        let svg = stacked_svg(&charts);
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    }
}
