from epifit.job.study import Study, StudyResult, at_once
from epifit.settings import Settings

STUDY = Study(Settings, lambda context, settings: 0.0, at_once(lambda context, settings: StudyResult()))
