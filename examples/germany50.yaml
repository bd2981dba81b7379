# A capacity study of germany50. Its links, with costs in kilometres, are from SNDlib (Orlowski,
# Wessäly, Pióro and Tomaszewski), by way of TopoHub. The capacities and the ducts are made up.
#
#   roundtable traffic examples/germany50.yaml --demands topohub:sndlib/germany50 --unit 100Mbit
#   roundtable sweep examples/germany50.yaml --demands topohub:sndlib/germany50 --unit 100Mbit \
#       --simulate --rank load
#
# Add --groups to fail the ducts, or --pairs to fail every two links.
name: germany50
groups:
  ruhr: [[Dortmund, Essen], [Dortmund, Siegen]]
  rhine: [[Koblenz, Koeln], [Frankfurt, Koblenz]]
links:
  - {from: Aachen, to: Koeln, cost: 61.63, capacity: 40Gbit}
  - {from: Aachen, to: Wesel, cost: 73.77, capacity: 40Gbit}
  - {from: Aachen, to: Trier, cost: 121.21, capacity: 40Gbit}
  - {from: Augsburg, to: Ulm, cost: 67.69, capacity: 40Gbit}
  - {from: Augsburg, to: Muenchen, cost: 53.52, capacity: 40Gbit}
  - {from: Augsburg, to: Wuerzburg, cost: 174.94, capacity: 40Gbit}
  - {from: Bayreuth, to: Leipzig, cost: 166.43, capacity: 40Gbit}
  - {from: Bayreuth, to: Chemnitz, cost: 138.83, capacity: 40Gbit}
  - {from: Bayreuth, to: Nuernberg, cost: 56.77, capacity: 40Gbit}
  - {from: Berlin, to: Leipzig, cost: 148.4, capacity: 40Gbit}
  - {from: Berlin, to: Dresden, cost: 167.37, capacity: 40Gbit}
  - {from: Berlin, to: Schwerin, cost: 173.08, capacity: 40Gbit}
  - {from: Berlin, to: Magdeburg, cost: 126.23, capacity: 40Gbit}
  - {from: Berlin, to: Greifswald, cost: 174.63, capacity: 40Gbit}
  - {from: Bielefeld, to: Muenster, cost: 62.11, capacity: 40Gbit}
  - {from: Bielefeld, to: Siegen, cost: 129.83, capacity: 40Gbit}
  - {from: Bielefeld, to: Hannover, cost: 91.34, capacity: 40Gbit}
  - {from: Bielefeld, to: Braunschweig, cost: 142.4, capacity: 40Gbit}
  - {from: Braunschweig, to: Magdeburg, cost: 75.9, capacity: 40Gbit}
  - {from: Braunschweig, to: Hamburg, cost: 148.31, capacity: 40Gbit}
  - {from: Braunschweig, to: Hannover, cost: 57.5, capacity: 40Gbit}
  - {from: Braunschweig, to: Kassel, cost: 128.52, capacity: 40Gbit}
  - {from: Bremen, to: Oldenburg, cost: 42.73, capacity: 40Gbit}
  - {from: Bremen, to: Bremerhaven, cost: 51.08, capacity: 40Gbit}
  - {from: Bremen, to: Hannover, cost: 100.12, capacity: 40Gbit}
  - {from: Bremerhaven, to: Flensburg, cost: 148.08, capacity: 40Gbit}
  - {from: Chemnitz, to: Dresden, cost: 59.93, capacity: 40Gbit}
  - {from: Chemnitz, to: Erfurt, cost: 133.46, capacity: 40Gbit}
  - {from: Darmstadt, to: Frankfurt, cost: 25.94, capacity: 40Gbit}
  - {from: Darmstadt, to: Mannheim, cost: 45.96, capacity: 40Gbit}
  - {from: Darmstadt, to: Kaiserslautern, cost: 82.56, capacity: 40Gbit}
  - {from: Dortmund, to: Essen, cost: 30.3, capacity: 40Gbit}
  - {from: Dortmund, to: Muenster, cost: 52.2, capacity: 40Gbit}
  - {from: Dortmund, to: Siegen, cost: 78.02, capacity: 40Gbit}
  - {from: Dortmund, to: Kassel, cost: 144.45, capacity: 40Gbit}
  - {from: Dresden, to: Leipzig, cost: 100.23, capacity: 40Gbit}
  - {from: Dresden, to: Erfurt, cost: 188.34, capacity: 40Gbit}
  - {from: Duesseldorf, to: Essen, cost: 29.11, capacity: 40Gbit}
  - {from: Duesseldorf, to: Koeln, cost: 35.18, capacity: 40Gbit}
  - {from: Erfurt, to: Leipzig, cost: 101.69, capacity: 40Gbit}
  - {from: Erfurt, to: Kassel, cost: 113.25, capacity: 40Gbit}
  - {from: Erfurt, to: Wuerzburg, cost: 153.54, capacity: 40Gbit}
  - {from: Essen, to: Wesel, cost: 45.75, capacity: 40Gbit}
  - {from: Flensburg, to: Kiel, cost: 64.46, capacity: 40Gbit}
  - {from: Frankfurt, to: Koblenz, cost: 90.17, capacity: 40Gbit}
  - {from: Frankfurt, to: Giessen, cost: 50.13, capacity: 40Gbit}
  - {from: Frankfurt, to: Fulda, cost: 85.06, capacity: 40Gbit}
  - {from: Freiburg, to: Karlsruhe, cost: 123.07, capacity: 40Gbit}
  - {from: Freiburg, to: Konstanz, cost: 109.04, capacity: 40Gbit}
  - {from: Fulda, to: Kassel, cost: 85.47, capacity: 40Gbit}
  - {from: Fulda, to: Giessen, cost: 72.07, capacity: 40Gbit}
  - {from: Fulda, to: Wuerzburg, cost: 89.02, capacity: 40Gbit}
  - {from: Giessen, to: Siegen, cost: 58.82, capacity: 40Gbit}
  - {from: Giessen, to: Kassel, cost: 102.1, capacity: 40Gbit}
  - {from: Greifswald, to: Schwerin, cost: 141.42, capacity: 40Gbit}
  - {from: Hamburg, to: Schwerin, cost: 96.48, capacity: 40Gbit}
  - {from: Hamburg, to: Kiel, cost: 86.07, capacity: 40Gbit}
  - {from: Hamburg, to: Hannover, cost: 133.59, capacity: 40Gbit}
  - {from: Hannover, to: Osnabrueck, cost: 115.41, capacity: 40Gbit}
  - {from: Kaiserslautern, to: Koblenz, cost: 109.14, capacity: 40Gbit}
  - {from: Kaiserslautern, to: Saarbruecken, cost: 56.73, capacity: 40Gbit}
  - {from: Kaiserslautern, to: Karlsruhe, cost: 66.94, capacity: 40Gbit}
  - {from: Karlsruhe, to: Mannheim, cost: 53.7, capacity: 40Gbit}
  - {from: Karlsruhe, to: Saarbruecken, cost: 103.39, capacity: 40Gbit}
  - {from: Karlsruhe, to: Stuttgart, cost: 58.73, capacity: 40Gbit}
  - {from: Kempten, to: Konstanz, cost: 85.61, capacity: 40Gbit}
  - {from: Kempten, to: Muenchen, cost: 104.71, capacity: 40Gbit}
  - {from: Kiel, to: Schwerin, cost: 123.7, capacity: 40Gbit}
  - {from: Koblenz, to: Koeln, cost: 75.54, capacity: 40Gbit}
  - {from: Koblenz, to: Siegen, cost: 67.16, capacity: 40Gbit}
  - {from: Koblenz, to: Trier, cost: 93.93, capacity: 40Gbit}
  - {from: Konstanz, to: Stuttgart, cost: 120.27, capacity: 40Gbit}
  - {from: Leipzig, to: Magdeburg, cost: 102.54, capacity: 40Gbit}
  - {from: Magdeburg, to: Schwerin, cost: 157.35, capacity: 40Gbit}
  - {from: Muenchen, to: Passau, cost: 147.28, capacity: 40Gbit}
  - {from: Muenchen, to: Nuernberg, cost: 162.81, capacity: 40Gbit}
  - {from: Muenchen, to: Regensburg, cost: 101.99, capacity: 40Gbit}
  - {from: Muenster, to: Osnabrueck, cost: 45.29, capacity: 40Gbit}
  - {from: Norden, to: Wesel, cost: 252.3, capacity: 40Gbit}
  - {from: Norden, to: Oldenburg, cost: 85.89, capacity: 40Gbit}
  - {from: Nuernberg, to: Wuerzburg, cost: 79.79, capacity: 40Gbit}
  - {from: Nuernberg, to: Regensburg, cost: 99.67, capacity: 40Gbit}
  - {from: Oldenburg, to: Wesel, cost: 228.67, capacity: 40Gbit}
  - {from: Oldenburg, to: Osnabrueck, cost: 93.11, capacity: 40Gbit}
  - {from: Passau, to: Regensburg, cost: 111.21, capacity: 40Gbit}
  - {from: Saarbruecken, to: Trier, cost: 63.12, capacity: 40Gbit}
  - {from: Stuttgart, to: Ulm, cost: 75.64, capacity: 40Gbit}
  - {from: Stuttgart, to: Wuerzburg, cost: 131.79, capacity: 40Gbit}
