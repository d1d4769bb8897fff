"""Study files: scenario files of the dispatch model, in MW, hours and milliseconds.

docs/study-files.md gives the format.
"""

from cloudnet_env.scenario_file.dispatch.document import is_study as is_study
from cloudnet_env.scenario_file.dispatch.loading import read_study as read_study
