"""The names of the results' columns, and which of them a user's metric cannot have."""

from ..core.metrics import METRICS
from .patients import CLINICAL_COUNTS, FETAL, HEARTBEAT

# What is summed over a row's patients.
TOTALS = ["windows", "left_out", "seconds", "decoded", "bits", "samples", *HEARTBEAT, *CLINICAL_COUNTS, *FETAL]
# Released versions refuse these names for a metric, so these two lists do not grow. A new column goes below them.
_REFUSED_IN_SUMMARY = """
    data method sensing rate n m side windows snr prd prdn pcc decode_ms snr_low snr_high winner seeds snr_seed_sd
    worst_snr worst_prd share_very_good share_good share_no_good share_bad left_out seen bits_per_sample adc_bits
    additions multiplications stored_bytes parameters context peak_sensitivity peak_precision peak_timing_ms
    qrs_amplitude_error coverage coverage_ventricular trained_on record_snr record_snr_low record_snr_high weights
    drawn exposure resampled ventricular_snr paced_snr fetal_f1 fetal_f1_original pr_change pr_change_sd qrs_change
    qrs_change_sd qt_change qt_change_sd st_change st_change_sd unmeasured p_waves p_lost p_free p_invented
    worst_patient_snr patients joins_leads measurements_per_second bps measurements track record_prd record_pcc
    record_snr_seed_sd record_prd_seed_sd record_pcc_seed_sd prd_seed_sd prdn_seed_sd pcc_seed_sd invented worst_error
    kept_missing_p kept_extra_p kept_qrs_notch kept_alternans kept_pacemaker_spike flops delay training_windows
    training_minutes quick own
"""
_REFUSED_ELSEWHERE = """
    seed fold record lead patient database labels window beat_class fs sensed_fs ventricular_windows paced_windows
    worst_window worst_record worst_lead invented_window annotated flac_bits
"""
_MORE_IN_SUMMARY = """
    departure flops_partial cr sensed_fs label_of outside trained_fs trained_through training_device device noise_snr
    noise_kind noise_on bits packet_loss listed reader labels_changed labels_changed_low labels_changed_high
"""
_MORE_ELSEWHERE = "invented_record invented_lead"

# The columns of summary.csv. Released ones keep their places, and a user's own metrics come last.
SUMMARY = [*_REFUSED_IN_SUMMARY.split(), *_MORE_IN_SUMMARY.split()]
# A user's metric cannot have one of these names.
REFUSED = frozenset([*_REFUSED_IN_SUMMARY.split(), *_REFUSED_ELSEWHERE.split(), *TOTALS, *map(str.upper, METRICS)])
# A stored result or a user's program may have a metric of one of these names. Its column is own_NAME.
RENAMED = frozenset([*SUMMARY, *_MORE_ELSEWHERE.split()]) - REFUSED
